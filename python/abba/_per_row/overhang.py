"""Parts of the object that pass the detector's edge in some rows, which a sample of rows may miss.

A stage or a flange is wider than the detector in every view. A wire in the image's corner crosses
the edge in a few.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.sampling import Sampling
from abba._per_row.extent import SIGNAL, padding_for
from abba._per_row.shadows import CoarseRays, Shadows
from abba._statistics import deviation

_FAINT = 0.02  # of the peak; a fainter part is lost in the streaks of a corner
_BY_CHANCE = 1e-3  # that noise passes for a part in any view of a row's edge; two must pass
_IN_SHADOW = 2.5  # deviations, from which a ray is no longer taken for air
_ALWAYS = 0.93  # of the views that see a pixel; an empty one is seen through air in more
_GRAZING = 0.25  # of the edge's mean; what crosses it shows as much in the last column
_MARGIN = 2  # coarse cells, by which a part must lie beyond the support, and is widened


class Overhang:
    """Finds the rows in which the object passes the detector's edge or lies in the corners.

    `peak` is the attenuation that the sampled rows reach.
    """

    def __init__(self, geometry: Geometry, peak: float) -> None:
        self._geometry, self._peak = geometry, peak
        self._sampling = Sampling(geometry)
        self.width = 2 + geometry.sinogram_shape[-1] // 400
        # In deviations of an edge's noise. What passes one edge is measured against the other.
        views = geometry.sinogram_shape[0]
        self._clear = math.sqrt(2) * -NormalDist().inv_cdf(_BY_CHANCE / views)

    def _edges(self, data: Array) -> Array:
        """The values at the detector's first and last columns, as (views, rows, 2)."""
        sides = data[..., : self.width], data[..., -self.width :]
        return np.stack([side.mean(axis=2) for side in sides], axis=2)

    def may_show(self, data: Array, in_corners: bool) -> bool:
        """Whether the other methods may find anything. It reads only the outer `width` columns."""
        problems = [data] if self._geometry.ndim == 3 else data.swapaxes(0, 1)[:, :, None]
        return bool(self._dark_edges(data).any()) or (
            in_corners and any(len(self._passed(each)[0]) for each in problems)
        )

    def _dark_edges(self, data: Array) -> Array:
        edges = self._edges(data)[..., self._sampling.far_edges].mean(axis=(0, 2))
        return np.asarray(edges > SIGNAL / 3 * self._peak)

    def _passed(self, data: Array) -> tuple[Array, Array, float]:
        """The rows in which something passes an edge; the level of air, and its noise."""
        edges = self._edges(data)
        air = edges.min(axis=2, keepdims=True)
        passing = (edges - air)[..., self._sampling.far_edges]
        passing -= np.median(passing, axis=0)
        noise = deviation(edges.reshape(len(edges), -1), 0)
        limit = max(_FAINT * self._peak, self._clear * noise)
        passes = passing > limit
        # An object that only grazes the edge's inner columns leaves the last one in air.
        last = (data[..., [0, -1]] - air)[..., self._sampling.far_edges]
        last = (last - np.median(last, axis=0)) * passes
        goes_on = last.sum(axis=(0, 2)) > _GRAZING * (passing * passes).sum(axis=(0, 2))
        return np.flatnonzero((passes.sum(axis=(0, 2)) >= 2) & goes_on), air, noise

    def wide_rows(self, data: Array) -> Array:
        """Marks those rows of (views, rows, columns) whose object is wider than the detector."""
        wide = self._dark_edges(data)
        for row in np.flatnonzero(wide):
            one = data[:, row, None]
            pad = padding_for(one, self._geometry, self._peak)
            wide[row] = any(pad[-2:]) and Shadows(one, self._geometry, self._sampling).cut_off
        return np.asarray(wide)

    def in_corners(self, data: Array, support: Array) -> Array | None:
        """A mask of the pixels outside the support that hold some of the object, if any."""
        from scipy import ndimage

        rows, air, noise = self._passed(data)
        if not len(rows) or not self._peak > 0:
            return None

        rays = CoarseRays(self._geometry, self._sampling, data.shape[2])
        above = (data[rays.views][:, rows] - air[rays.views][:, rows]).swapaxes(0, 1)
        smooth = ndimage.uniform_filter1d(above, self.width)
        shadows = smooth > max(_FAINT * self._peak / 2, _IN_SHADOW * noise)
        seen = rays.back_projected(np.ones((len(rays.views), rays.columns)))
        solid = np.zeros(seen.shape, bool)
        for shadow in shadows:
            solid |= rays.back_projected(rays.touching(shadow)) > _ALWAYS * seen
        known = ndimage.binary_dilation(rays.coarsened(support), iterations=_MARGIN)
        parts = ndimage.label(solid & ~rays.coarsened(support))[0]
        found = np.isin(parts, parts[solid & ~known & (seen > 0)])
        if not found.any():
            return None
        return np.asarray(
            rays.refined(ndimage.binary_dilation(found, iterations=_MARGIN)) & ~support
        )
