"""The pixels that may hold a part of the object.

Those are the field of view, and whatever beyond it no ray shows to be empty. Few rays see the rest,
and mass that leaks there leaves a dark halo round the object.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._operators.native import NativeProjector
from abba._operators.sampling import Sampling
from abba._statistics import deviation, percentiles

_AIR = 0.06  # of the peak attenuation; flats that have drifted leave that much in air
_CLEAR = 5.0  # deviations of the noise, by which a shadow must exceed that
_CELLS = 128  # across the coarse grid on which rays are traced
_VIEWS = 90  # that are traced


def field_of_view(geometry: Geometry, radius: float, about: tuple[float, float] = (0, 0)) -> Array:
    """A mask of the pixels whose middles lie within this distance of the axis, or of an x and y."""
    center = numbers("image_center", geometry.image_center, geometry.ndim)[-2:]
    middle = np.subtract(center, about[::-1])
    steps = geometry._spacing()[1::-1] * [-1 if geometry.ndim == 2 else 1, 1]
    y, x = (
        at + step * (np.arange(size) - (size - 1) / 2)
        for at, step, size in zip(middle, steps, geometry.image_shape[-2:], strict=True)
    )
    return np.asarray(x * x < (radius**2 - y * y)[:, None])


class CoarseRays:
    """Some views, with few rays each, and a grid of few cells that covers the image.

    The detector is three times as wide as the real one, so that it sees all of the grid.
    """

    def __init__(self, geometry: Geometry, sampling: Sampling, columns: int) -> None:
        self.views = np.argsort(sampling.orbit.angles)[:: len(geometry.vectors) // _VIEWS + 1]
        self.columns = min(columns, _CELLS)
        self.stride = columns / self.columns  # the detector's columns per ray
        self._geometry, self._shape = geometry, geometry.image_shape[-2:]
        self._cells = tuple(min(size, _CELLS) for size in self._shape)

    @cached_property
    def _projector(self) -> NativeProjector:
        geometry = self._geometry
        parts = geometry.vectors[self.views].reshape(len(self.views), -1, geometry.ndim)
        coarse = Geometry(
            (parts[:, :3, :2] * [[1], [1], [self.stride]]).reshape(len(self.views), 6),
            divergent=geometry.divergent,
            detectors=3 * self.columns,
            image_shape=self._cells,
            pixel_size=tuple((geometry._spacing()[1::-1] * self._shape / self._cells).tolist()),
            image_center=numbers("image_center", geometry.image_center, geometry.ndim)[-2:],
        )
        return NativeProjector(coarse, "fbp")

    def touching(self, marked: Array) -> Array:
        """The rays at or next to one that is marked in this mask of (views, detector columns)."""
        from scipy.ndimage import maximum_filter1d

        starts = (np.arange(self.columns) * self.stride).astype(int)
        return np.asarray(maximum_filter1d(np.logical_or.reduceat(marked, starts, axis=1), 3))

    def back_projected(self, rays: Array, beyond: Array | tuple[int, int] = (0, 0)) -> Array:
        """The cells' sums over (views, rays). Those `beyond` either end have these values."""
        padding = [(0, 0), (self.columns, self.columns)]
        wide = np.pad(rays, padding, constant_values=np.array([(0, 0), beyond])).astype(np.float32)
        return np.asarray((self._projector @ wide)[:: 1 if self._geometry.ndim == 2 else -1])

    def refined(self, cells: Array) -> Array:
        """An image in which each pixel has the value of its cell."""
        y, x = (np.arange(n) * c // n for n, c in zip(self._shape, self._cells, strict=True))
        return np.asarray(cells[y].take(x, axis=1))

    def coarsened(self, pixels: Array) -> Array:
        """A grid in which each cell has the value of its middle pixel."""
        sizes = zip(self._shape, self._cells, strict=True)
        y, x = ((2 * np.arange(c) + 1) * n // (2 * c) for n, c in sizes)
        return np.asarray(pixels[y].take(x, axis=1))


class Shadows:
    """Where the object's shadow lies on the detector. `rows` is (views, some rows, columns).

    If they are `smoothed` along the detector, their noise shows only from view to view.
    """

    def __init__(
        self, rows: Array, geometry: Geometry, sampling: Sampling, smoothed: bool = False
    ) -> None:
        self._rays, self._far = CoarseRays(geometry, sampling, rows.shape[2]), sampling.far_edges
        some = rows[self._rays.views]
        width = min(3 + rows.shape[2] // 256, rows.shape[2])
        sums = np.cumsum(some, axis=2, dtype=float)
        means = np.diff(sums[..., width - 1 :: width], axis=2, prepend=0) / width
        means[..., -1] = some[..., -width:].mean(axis=2)
        noise = deviation(some[:, 0], 1) / np.sqrt(width)
        if smoothed:
            noise = deviation(rows[..., [0, -1]].reshape(len(rows), -1), 0)
        solid = (means > _AIR * percentiles(some, 99)[0] + _CLEAR * noise).any(axis=1)
        self.cut_off = bool(solid[:, [0, -1]][:, self._far].any())  # by the detector's edge
        between = (
            np.maximum.accumulate(solid, 1) & np.maximum.accumulate(solid[:, ::-1], 1)[:, ::-1]
        )
        between[:, 1:] |= between[:, :-1].copy()  # a shadow's faint rim belongs to it
        between[:, :-1] |= between[:, 1:].copy()
        traced = (np.arange(self._rays.columns) + 0.5) * self._rays.stride
        self._air = ~between[:, np.minimum(traced // width, solid.shape[1] - 1).astype(int)]

    def not_empty(self) -> Array:
        """A mask of the pixels that escape every ray through air."""
        # An object that never reaches the detector's edge does not lie beyond it either.
        beyond = self._far & (not self.cut_off)
        return self._rays.refined(self._rays.back_projected(self._air, beyond) == 0)
