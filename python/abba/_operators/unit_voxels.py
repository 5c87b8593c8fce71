"""A geometry as ASTRA's GPU kernels get it, and the weights that turn their products into ours.

Its voxels are unit cubes about the origin, whatever the real ones are, because ASTRA tests for
square pixels by an absolute difference. In such a geometry its forward projector gives line
integrals, and its back projector weights a sample by 1 / (a t²), or 1 / (a t) in 2D, where a is
the area of a detector pixel, and t the voxel's depth as a share of the detector's.
"""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.ramp import per_ray


class UnitVoxels:
    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._rows, self._columns = (1, *geometry.sinogram_shape[1:])[-2:]
        origin, self._direction = geometry._voxel_rays()
        origin[:, 0] -= (np.array([*geometry.image_shape[::-1], 1][:3]) - 1) / 2
        self._source = origin[:, 0]
        if geometry.divergent:
            first, panel = origin[:, 0], origin + self._direction
        else:  # the same rays, on a detector that faces them
            first = self._direction[:, 0] / np.linalg.norm(self._direction[:, :1], axis=2)
            panel = origin - np.sum(origin * first[:, None], axis=2, keepdims=True) * first[:, None]
        u, v = panel[:, 1], panel[:, 2]
        middle = panel[:, 0] + (self._columns - 1) / 2 * u + (self._rows - 1) / 2 * v
        self._vectors = np.stack([first, middle, u, v], axis=1)
        self._normal = np.cross(u, v)

    def geometry(self, depth: int = 0) -> Geometry:
        """A `depth` makes a 2D geometry a volume of that many slices, with a row for each."""
        given, vectors = self._geometry, self._vectors
        shape, detectors = given.image_shape, given.detectors
        if depth:
            shape, detectors = (depth, *shape), (depth, detectors)
        elif given.ndim == 2:
            vectors = vectors[:, :3, :2] * [1, -1]  # its 2D rows run against y
        return Geometry(
            vectors.reshape(len(vectors), -1),
            divergent=given.divergent,
            detectors=detectors,
            image_shape=shape,
        )

    def factors(self, kind: str) -> Array:
        """For the data of a `_core.Projection`. They broadcast to (views, rows, columns)."""
        geometry, direction = self._geometry, self._direction
        spacing = geometry._spacing()
        area = np.linalg.norm(self._normal, axis=1)
        volume = abs(np.sum(self._normal * direction[:, 0], axis=1))
        if kind == "fbp":
            return _per_view(area)
        if kind == "pixel":
            return _per_view(area / volume) * self._lengths(direction * spacing)
        if kind == "forward":
            if np.ptp(spacing) == 0:
                return np.full((1, 1, 1), spacing[0])
            return self._lengths(direction * spacing) / self._lengths(direction)
        if geometry.divergent and geometry.ndim == 2:  # its rays give 1 / t, and not 1 / t²
            volume *= volume / abs(np.sum(self._normal * self._source, axis=1))
        return _per_view(volume) / self._lengths(direction)

    def _lengths(self, direction: Array) -> Array:
        products = direction @ direction.swapaxes(1, 2)
        scale = np.sqrt(np.einsum("vii->vi", products))
        if (abs(products - products[0]) <= 1e-9 * scale[:, None] * scale[..., None]).all():
            direction = direction[:1]
        panel = (self._rows, self._columns) if self._geometry.divergent else (1, 1)
        return np.asarray(np.sqrt(sum(r * r for r in per_ray(direction, *panel))))


def _per_view(values: Array) -> Array:
    return (values[:1] if np.ptp(values) <= 1e-9 * values.max() else values)[:, None, None]
