"""The pixels that may hold a part of the object.

Those are the field of view, and whatever beyond it no ray shows to be empty. Few rays see the rest,
and mass that leaks there leaves a dark halo round the object.
"""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.levels import percentiles
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._operators.native import NativeProjector
from abba._operators.sampling import Sampling

_AIR = 0.06  # of the peak attenuation, beyond the noise
_CELLS = 128  # across the coarse grid on which rays are traced
_VIEWS = 90  # that are traced


def field_of_view(geometry: Geometry, radius: float) -> Array:
    """(y, x): whether a pixel's middle lies within this distance of the axis."""
    middle = numbers("image_center", geometry.image_center, geometry.ndim)[-2:]
    steps = geometry._spacing()[1::-1] * [-1 if geometry.ndim == 2 else 1, 1]
    y, x = (
        at + step * (np.arange(size) - (size - 1) / 2)
        for at, step, size in zip(middle, steps, geometry.image_shape[-2:], strict=True)
    )
    return np.asarray(x * x < (radius**2 - y * y)[:, None])


class Shadows:
    """Where the object's shadow lies on the detector. `rows` is (views, some rows, columns)."""

    def __init__(self, rows: Array, geometry: Geometry, sampling: Sampling) -> None:
        self._geometry = geometry
        self._views = np.argsort(sampling.orbit.angles)[:: len(rows) // _VIEWS + 1]
        some = rows[self._views]
        width = min(3 + rows.shape[2] // 256, rows.shape[2])
        sums = np.cumsum(some, axis=2, dtype=float)
        means = np.diff(sums[..., width - 1 :: width], axis=2, prepend=0) / width
        means[..., -1] = some[..., -width:].mean(axis=2)
        noise = float(np.median(abs(np.diff(some[:, 0], 2)))) / 1.65
        limit = _AIR * percentiles(some, 99)[0] + 5 * noise / np.sqrt(width)
        solid = (means > limit).any(axis=1)
        far = abs(sampling.orbit.edges()) > 0.7 * sampling.far
        self.cut_off = bool(solid[:, [0, -1]][:, far].any())  # by the detector's edge
        between = (
            np.maximum.accumulate(solid, 1) & np.maximum.accumulate(solid[:, ::-1], 1)[:, ::-1]
        )
        between[:, 1:] |= between[:, :-1].copy()  # a shadow's faint rim belongs to it
        between[:, :-1] |= between[:, 1:].copy()
        self._stride = rows.shape[2] / min(rows.shape[2], _CELLS)  # columns per traced ray
        traced = (np.arange(round(rows.shape[2] / self._stride)) + 0.5) * self._stride
        blocks = np.minimum(traced // width, solid.shape[1] - 1).astype(int)
        self._air, self._far = ~between[:, blocks], far

    def not_empty(self) -> Array:
        """(y, x): whether a pixel escapes every ray through air."""
        geometry = self._geometry
        shape, columns = np.array(geometry.image_shape[-2:]), self._air.shape[1]
        cells = np.minimum(shape, _CELLS)
        # An object that never reaches the detector's edge does not lie beyond it either.
        beyond = self._far & (not self.cut_off)
        air = np.pad(self._air, [(0, 0), (columns, columns)], constant_values=[(0, 0), beyond])
        parts = geometry.vectors[self._views].reshape(len(air), -1, geometry.ndim)
        coarse = Geometry(
            (parts[:, :3, :2] * [[1], [1], [self._stride]]).reshape(len(air), 6),
            divergent=geometry.divergent,
            detectors=3 * columns,
            image_shape=tuple(cells.tolist()),
            pixel_size=tuple((geometry._spacing()[1::-1] * shape / cells).tolist()),
            image_center=numbers("image_center", geometry.image_center, geometry.ndim)[-2:],
        )
        free = NativeProjector(coarse, "fbp") @ air.astype(np.float32) == 0
        y, x = (np.arange(size) * count // size for size, count in zip(shape, cells, strict=True))
        return np.asarray(free[:: 1 if geometry.ndim == 2 else -1][y].take(x, axis=1))
