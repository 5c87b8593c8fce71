"""Which rows of a detector see which slices of a volume."""

from __future__ import annotations

import math

import numpy as np

from abba._geometry.base import Geometry, numbers
from abba._geometry.trajectories import Helix, Trajectory, heights_at_the_axis


def height(geometry: Geometry, plane: float) -> float:
    """The z of a slice, which may be fractional or beyond the volume."""
    middle = numbers("image_center", geometry.image_center, 3)[0]
    return float(middle + (plane - (geometry.image_shape[0] - 1) / 2) * geometry._spacing()[2])


def of_slices(geometry: Geometry, planes: range) -> Geometry:
    """The same rays, for these slices of the volume."""
    middle = height(geometry, (planes[0] + planes[-1]) / 2)
    across = numbers("image_center", geometry.image_center, 3)[1:]
    return geometry._with_image((len(planes), *geometry.image_shape[1:]), (middle, *across))


def rows_seeing(geometry: Geometry, first: int, stop: int, radius: float) -> range:
    """Those that the slices' pixels within `radius` of the axis fall on; at least two."""
    origin, direction = (each[:: len(each) // 64 + 1] for each in geometry._rays())
    panel = direction if geometry.divergent else origin
    inverse = np.linalg.inv(np.stack([direction[:, 0], panel[:, 1], panel[:, 2]], axis=1))
    turns = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ends = [height(geometry, z) for z in (first, stop - 1)]
    around = zip(radius * np.cos(turns), radius * np.sin(turns), strict=True)
    points = np.array([(x, y, z) for x, y in around for z in ends])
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


def heights_crossed(helix: Helix, radius: float) -> tuple[float, float]:
    """The lowest and highest z of a view's rays within `radius` of the axis, less its height."""
    rows, columns = helix.detectors
    edges = heights_at_the_axis(helix, np.array([-0.5, rows - 0.5]), np.linspace(0, columns - 1, 5))
    if helix.divergent:
        source, spread = helix.vectors[0, 2], radius / np.hypot(*helix.vectors[0, :2])
        edges = source + np.outer(edges - source, [1 - spread, 1 + spread])
    return float(edges.min() - helix._heights[0]), float(edges.max() - helix._heights[0])


def padding_along(geometry: Trajectory) -> int:
    """The slices to add at both ends, so that the volume holds all of the object that is seen."""
    if isinstance(geometry, Helix):
        radius = geometry.image_shape[2] * geometry._spacing()[0] / 2
        travel = np.sort(geometry._heights[[0, -1]])
        low, high = travel + heights_crossed(geometry, radius)
    else:  # a plate is no thicker than the detector is high
        rows, columns = geometry.detectors
        edges = heights_at_the_axis(geometry, np.array([0, rows - 1]), [(columns - 1) / 2])[:, 0]
        low, high = edges * geometry._cosine**2
    below, above = height(geometry, 0) - low, high - height(geometry, geometry.image_shape[0] - 1)
    return max(round(max(below, above) / geometry._spacing()[2]), 0)
