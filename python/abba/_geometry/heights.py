"""Which rows of a detector see which slices of a volume."""

from __future__ import annotations

import math

import numpy as np

from abba._geometry.base import Geometry, numbers


def height(geometry: Geometry, plane: float) -> float:
    """The z of a slice, which may be fractional or beyond the volume."""
    middle = numbers("image_center", geometry.image_center, 3)[0]
    return float(middle + (plane - (geometry.image_shape[0] - 1) / 2) * geometry._spacing()[2])


def rows_seeing(geometry: Geometry, first: int, stop: int, radius: float) -> range:
    """Those that the slices' pixels within `radius` of the axis fall on; at least two."""
    origin, direction = (each[:: len(each) // 64 + 1] for each in geometry._rays())
    panel = direction if geometry.divergent else origin
    inverse = np.linalg.inv(np.stack([direction[:, 0], panel[:, 1], panel[:, 2]], axis=1))
    turns = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    points = np.array(
        [
            (radius * np.cos(t), radius * np.sin(t), height(geometry, z))
            for t in turns
            for z in (first, stop - 1)
        ]
    )
    along = (points - origin[:, :1]) @ inverse
    shadow = (
        along[..., 2] / np.maximum(along[..., 0], 1e-9) if geometry.divergent else along[..., 2]
    )
    count = geometry.sinogram_shape[1]
    low = int(np.clip(math.floor(shadow.min()) - 1, 0, max(count - 2, 0)))
    return range(low, int(np.clip(math.ceil(shadow.max()) + 2, min(low + 2, count), count)))


def corner_radius(geometry: Geometry) -> float:
    """From the axis to the farthest corner of a slice."""
    middle = np.abs(numbers("image_center", geometry.image_center, geometry.ndim)[-2:])
    return float(np.hypot(*(middle + geometry._spacing()[1::-1] * geometry.image_shape[-2:] / 2)))
