"""The geometries of scans whose detector rows are no slices: helices and laminography.

They are given by vectors, as any `Geometry` is. Their type says that FBP knows their weights.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from abba._checks import Array
from abba._geometry.base import Geometry


class Trajectory(Geometry):
    """A part of its rays, or another image, is of the same kind."""

    @property
    def _kind(self) -> type[Geometry]:
        return type(self)

    @property
    def _cosine(self) -> float:
        """Of the angle between the detector's columns and the axis."""
        row = self.vectors[0, 9:]
        return float(abs(row[2]) / np.linalg.norm(row))


class Laminography(Trajectory):
    """A turn about the z axis, with the rays at a slant to the slices."""


class Helix(Trajectory):
    """Turns about the z axis, while the source and the detector travel along it."""

    @cached_property
    def _turned(self) -> Array:
        """Each view's angle in radians, counted on from turn to turn."""
        return np.unwrap(np.arctan2(self.vectors[:, 1], self.vectors[:, 0]))

    @property
    def _heights(self) -> Array:
        """Of the detector's middle, in each view."""
        return self.vectors[:, 5]

    @cached_property
    def _pitch(self) -> float:
        """The travel along z, for each turn towards higher angles."""
        return float(2 * np.pi * np.polyfit(self._turned, self._heights, 1)[0])

    @cached_property
    def _window(self) -> tuple[float, float]:
        """The lowest and the highest z on the axis that a view sees, less its `_heights`."""
        rows, columns = self.detectors
        low, high = heights_at_the_axis(self, np.array([-0.5, rows - 0.5]), [(columns - 1) / 2])
        return float(low[0] - self._heights[0]), float(high[0] - self._heights[0])

    @cached_property
    def _one_turn(self) -> Geometry:
        """A circular scan with the rays of the first turn. Its angles wrap between no two views."""
        views = views_per_turn(self._turned)
        parts = self.vectors[:views].reshape(views, 4, 3).copy()
        turned = self._turned[:views]
        across = (parts[..., 0] + 1j * parts[..., 1]) * np.exp(1j * (1e-3 - turned.min()))
        parts[..., 0], parts[..., 1] = across.real, across.imag
        parts[:, 0 if self.divergent else 1 : 2, 2] -= self._heights[:views, None]
        return Geometry(parts.reshape(views, 12), **keywords_of(self))


def keywords_of(geometry: Geometry) -> dict[str, Any]:
    """Those of `Geometry`, without the vectors."""
    names = ("divergent", "detectors", "image_shape", "pixel_size", "image_center")
    return {name: getattr(geometry, name) for name in names}


def views_per_turn(turned: Array) -> int:
    """At the mean step of these angles; all of them if they are less than a turn."""
    return min(math.floor(2 * np.pi * (len(turned) - 1) / np.ptp(turned) + 1e-6), len(turned))


def heights_at_the_axis(geometry: Geometry, rows: Array, columns: Array | list[float]) -> Array:
    """(rows, columns): the z at which these rays of the first view pass closest to the axis."""
    origin, direction = (
        each[0] for each in geometry._with_image(geometry.image_shape, views=slice(1))._rays()
    )
    at = np.stack(np.broadcast_arrays(1, columns, rows[:, None]), axis=2)
    points, rays = at @ origin, at @ direction
    along = -np.sum(points[..., :2] * rays[..., :2], axis=2) / np.sum(rays[..., :2] ** 2, axis=2)
    return np.asarray(points[..., 2] + along * rays[..., 2])


def as_sampled(geometry: Geometry) -> Geometry:
    """The geometry that a sample of the data goes with. A helix's sample is one turn."""
    return geometry._one_turn if isinstance(geometry, Helix) else geometry
