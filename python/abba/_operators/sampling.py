"""How a circular scan samples each spatial frequency of a slice.

Frequencies are in radians per pixel, where a pixel is the geometric mean of its two sides.
"""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._geometry.trajectories import Helix, Trajectory, as_sampled
from abba._operators.redundancy import TURN, Orbit

_FEWEST = 16  # columns and pixels across; less has no spectrum to speak of
_SLANT = 0.12  # radians; with more roll or tilt, rows are not slices and the ramp is no inverse
_WANDER = 0.1  # of the detector's size, or of the source's distance
_FADED = 0.7  # of a helix's rows, that would give the same noise at an even weight
_TYPICAL = 1.5  # the frequency at which penalties of different shapes are matched


def has_fbp(geometry: Geometry) -> bool:
    """Whether filtered back projection nearly inverts what the scan sees."""
    if isinstance(geometry, Trajectory):
        return min(geometry.sinogram_shape[-1], *geometry.image_shape[-2:]) >= _FEWEST
    return is_circular(geometry)


def is_circular(geometry: Geometry) -> bool:
    """Whether the scan turns about the z axis, so that FBP or FDK nearly inverts it."""
    orbit = Orbit(geometry)
    if min(orbit.columns, *geometry.image_shape[-2:]) < _FEWEST or len(np.unique(orbit.angles)) < 3:
        return False
    panel = orbit.direction if orbit.divergent else orbit.origin
    edges = orbit.offsets(np.array([-0.5, orbit.columns - 0.5]))
    if (edges.prod(axis=1) >= 0).any() or np.ptp(edges, axis=0).max() > _WANDER * np.ptp(edges):
        return False
    if orbit.divergent and np.ptp(orbit.radius) > _WANDER * orbit.radius.mean():
        return False
    height = orbit.rows * abs(panel[:, 2, 2]).min()
    heights = [orbit.origin[:, 0, 2], (orbit.origin + orbit.direction)[:, 0, 2]]
    level = [panel[:, 1]] if orbit.divergent else [panel[:, 1], orbit.direction[:, 0]]
    return (
        np.ptp(heights[0]) <= _WANDER * min(height, orbit.rows * geometry._spacing()[2])
        and (not orbit.divergent or np.ptp(heights[1]) <= _WANDER * height)
        and all((abs(v[:, 2]) <= _SLANT * np.linalg.norm(v, axis=1)).all() for v in level)
        and bool(
            (abs(panel[:, 2, 2]) >= math.cos(_SLANT) * np.linalg.norm(panel[:, 2], axis=1)).all()
        )
    )


def in_order_of_angle(geometry: Geometry) -> Array:
    """The numbers of the views, with neighbouring angles side by side. A helix keeps its order."""
    if isinstance(geometry, Helix):
        return np.arange(len(geometry.vectors))
    return np.argsort(Orbit(geometry).angles, kind="stable")


def _turns_in_view(helix: Helix) -> float:
    """For how many a slice is seen, with the fading weights of the outer rows."""
    return max(_FADED * np.ptp(helix._window) / abs(helix._pitch), 0.5)


class Sampling:
    def __init__(self, geometry: Geometry) -> None:
        self.orbit = orbit = Orbit(as_sampled(geometry))
        self.is_circular = not isinstance(geometry, Trajectory)
        hx, hy, hz = geometry._spacing()
        self.pixel = pixel = math.sqrt(hx * hy)
        self.axis_weights = (hx / hy, hy / hx)
        self.near, self.far = np.sort(abs(orbit.edges())).tolist()
        # Of the first and the last edge. An offset detector's near one always cuts the object.
        self.far_edges = abs(orbit.edges()) > 0.7 * self.far
        self.full_turn = orbit.arc > 0.97 * TURN
        self.radius = self.far if self.full_turn else self.near  # of the field of view
        offsets = orbit.offsets(np.arange(orbit.columns))
        self.column = float(abs(np.diff(offsets)).max(axis=1).mean()) / pixel  # at the axis
        self.arc = min(orbit.arc, np.pi)
        # The radius of the image in pixels, and the views per radian of line direction.
        self.extent = min(self.radius, math.hypot(*geometry.image_shape[-2:]) * pixel / 2) / pixel
        self.density = len(orbit.angles) / self.arc
        if self.full_turn:  # beyond the nearer edge, only half of the views see a line
            self.density *= (1 + (self.near / self.far) ** 2) / 2
        if isinstance(geometry, Helix):
            self.density *= _turns_in_view(geometry)
        # Above this frequency, the views no longer fill the spectrum.
        self.filled = 1.15 * np.pi / (self._angular_step() * self.extent)
        # A Aᵀ has the symbol `strength` / ω. That gives λ its units.
        self.strength = TURN * self.density * pixel**2 / self.column
        rows_per_voxel = hz / self._row_spacing() if geometry.ndim == 3 else 1.0
        self.strength *= rows_per_voxel
        # The deviation of B z, for noise z of deviation 1. An interpolation keeps 2/3 of its power.
        kept = (2 / 3) ** (geometry.ndim - 1) * self.density * self.arc
        self.back_projected_noise = math.sqrt(kept) * pixel / self.column * rows_per_voxel
        self.unfilled = 1 - min(self.filled / np.pi, 1) * self.arc / np.pi  # of the spectrum

    @property
    def cone_angle(self) -> float:
        """The steepest slope of a ray in the detector's middle column, in radians."""
        orbit = self.orbit
        at = np.array([[1, (orbit.columns - 1) / 2, row] for row in (0, orbit.rows - 1)])
        rays = at @ orbit.direction
        return float(np.arctan2(abs(rays[..., 2]), np.hypot(rays[..., 0], rays[..., 1])).max())

    def _angular_step(self) -> float:
        orbit = self.orbit
        if orbit.divergent:
            return float(np.sum(orbit.steps**2) / np.sum(orbit.steps) * self.arc / orbit.arc)
        directions = np.sort(orbit.angles % np.pi)
        gaps = np.minimum(np.diff(directions, append=directions[0] + np.pi), orbit.steps.max())
        return float(np.sum(gaps**2) / np.sum(gaps))

    def _row_spacing(self) -> float:
        """At the axis."""
        orbit = self.orbit
        if not orbit.divergent:
            return float(abs(orbit.origin[:, 2, 2]).mean())
        ray, column = orbit.direction[:, 0, :2], orbit.direction[:, 1, :2]
        distance = abs(ray[:, 0] * column[:, 1] - ray[:, 1] * column[:, 0]) / np.hypot(*column.T)
        return float(np.mean(abs(orbit.direction[:, 2, 2]) * orbit.radius[:, 0] / distance))

    def overlap(self, frequency: Array) -> Array:
        """The gain of plain FBP on its own streaks."""
        return np.asarray((1 + (frequency / self.filled) ** 4) ** 0.25)

    def forward_blur(self, frequency: Array) -> Array:
        """The response of Joseph's interpolation, in the mean direction."""
        return np.asarray(np.sinc(0.9 * np.minimum(frequency, 6) / TURN) ** 2)

    def back_blur(self, frequency: Array) -> Array:
        return np.asarray(np.sinc(np.minimum(self.column * frequency, 6) / TURN) ** 2)

    def blur(self, frequency: Array) -> Array:
        return self.forward_blur(frequency) * self.back_blur(frequency)

    def window(self, fraction: Array) -> Array:
        """Of F. It levels F A where views are few, and shapes the penalty like AB-GMRES's."""
        frequency = np.pi * fraction / self.column
        return self.blur(frequency) / self.overlap(frequency)

    def roughness(self, frequency: Array) -> Array:
        """The eigenvalue of DᵀD, in the mean direction."""
        sides = (np.minimum(frequency * f(np.pi / 8), np.pi) for f in (np.cos, np.sin))
        return np.asarray(sum(4 * np.sin(side / 2) ** 2 for side in sides))

    def gain(self, roughness: Array) -> Array:
        """Of F A, as far as it is worth inverting."""
        frequency = np.sqrt(roughness) * (1 + roughness / 24)
        return np.asarray(np.maximum(self.blur(frequency) ** 2, 0.3))

    @property
    def unit_regparam(self) -> float:
        """The λ of AB-GMRES that smooths as much as a weight of one."""
        return float(self.strength * np.sqrt(self.overlap(np.array(_TYPICAL))))
