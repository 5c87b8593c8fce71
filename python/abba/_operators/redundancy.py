"""How much each measured ray counts in a filtered back projection.

A line through the object may be measured once (a half turn), twice (a full turn) or some of each
(a short scan, or an axis near the detector's edge). Every ray gets a smooth confidence that fades
out at the ends of the arc and of the detector, and rays on the same line share a weight of one in
proportion to it. Parker's weights and Wang's are special cases of this.
"""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._geometry.trajectories import Helix

TURN = 2 * np.pi


class Orbit:
    """The path of the source about the z axis, seen in the detector's middle row."""

    def __init__(self, geometry: Geometry) -> None:
        self.origin, self.direction = geometry._rays()
        self.divergent = geometry.divergent
        self.rows, self.columns = (1, *geometry.sinogram_shape[1:])[-2:]
        self._middle_row = geometry._middle_row
        outward = (self.origin if self.divergent else self.direction)[:, 0]
        self.angles = np.arctan2(outward[:, 1], outward[:, 0]) % TURN
        self.radius = np.hypot(outward[:, 0], outward[:, 1])[:, None]
        self.steps, self.start, self.arc = angular_steps(self.angles)
        self.steady = self._turns_rigidly(may_travel=isinstance(geometry, Helix))

    def _turns_rigidly(self, may_travel: bool) -> bool:
        """Whether every view is the first one, turned about the axis."""
        for field in (self.origin * [1, 1, not may_travel], self.direction):
            across = (field[..., 0] + 1j * field[..., 1]) * np.exp(-1j * self.angles[:, None])
            for part in (across, field[..., 2]):
                if abs(part - part[0]).max() > 1e-10 * abs(field).max():
                    return False
        return True

    def edges(self) -> Array:
        """The offsets of the detector's first and last edge, in the median view."""
        return np.asarray(np.median(self.offsets(np.array([-0.5, self.columns - 0.5])), axis=0))

    def unmirrored(self) -> tuple[int, int]:
        """The columns that each end of the detector lacks, to reach as far as the other."""
        columns = np.array([-0.5, self.columns - 0.5])
        first, last = self.offsets(columns).T
        axis = columns[0] + self.columns * first / (first - last)
        missing = [(columns.sum() - 2 * axis).max(), (2 * axis - columns.sum()).max()]
        left, right = np.ceil(np.maximum(missing, 0) * (1.2 if self.divergent else 1)) + 2
        return int(left), int(right)

    def offsets(self, columns: Array) -> Array:
        """Signed distances of rays from the axis, (views or 1, columns)."""
        at = np.stack(np.broadcast_arrays(1.0, columns, self._middle_row), axis=1)
        views = slice(1 if self.steady else None)
        origin, direction = at @ self.origin[views], at @ self.direction[views]
        moment = origin[..., 0] * direction[..., 1] - origin[..., 1] * direction[..., 0]
        return np.asarray(
            moment / np.maximum(np.hypot(direction[..., 0], direction[..., 1]), 1e-300)
        )

    def weights(self) -> Array:
        """The angle that each ray stands for, times its share of its line; (views, 1 or more)."""
        offsets = self.offsets(np.arange(self.columns))
        edges = np.sort(self.offsets(np.array([-0.5, self.columns - 0.5])), axis=1)
        low, high = edges[:, :1], edges[:, 1:]

        def on_arc(angle: Array) -> Array:
            if self.arc >= TURN:
                return np.ones((1, 1))
            along = (angle - self.start) % TURN
            width = np.clip(min(self.arc - np.pi, TURN - self.arc), 1e-6, np.pi / 6)
            return rise(along / width) * rise((self.arc - along) / width)

        opposite = self.angles[:, None] + np.pi
        if self.divergent and self.arc < TURN:
            opposite = opposite - 2 * np.arcsin(np.clip(offsets / self.radius, -1, 1))
        if not (again := on_arc(opposite)).any():
            return self.steps[:, None]
        own = on_arc(self.angles[:, None]) * on_detector(offsets, low, high) + 1e-12
        other = again * on_detector(-offsets, low, high)
        return np.asarray(self.steps[:, None] * (own / (own + other)))


def on_detector(offsets: Array, low: Array, high: Array) -> Array:
    """The confidence in rays at these offsets, on a detector with these edges."""
    # Fade over the stretch that only one side sees, but no further than both sides see.
    reach = np.maximum(
        np.minimum(np.abs(low + high), np.minimum(-low, high) * 2), 1e-6 * (high - low)
    )
    return rise((offsets - low) / reach) * rise((high - offsets) / reach)


def rise(t: Array) -> Array:
    """Smoothly from 0 at t = 0 to 1 at t = 1."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(t, 0, 1)) ** 2)


def angular_steps(angles: Array) -> tuple[Array, float, float]:
    """Each view's share of the circle, and the start and length of the arc that the views cover."""
    distinct, group, repeats = np.unique(
        np.round(angles, 7) % round(TURN, 7), return_inverse=True, return_counts=True
    )
    if len(distinct) == 1:
        return np.full(len(angles), np.pi / len(angles)), distinct[0] - np.pi / 2, np.pi
    gaps = np.diff(distinct, append=distinct[0] + TURN)  # from each angle to the next
    widest = int(gaps.argmax())
    others = np.delete(gaps, widest)
    start, arc = 0.0, TURN
    # Gaps far wider than the rest are wedges that were not measured, not coarse steps.
    gaps[gaps > max(16 * others.mean(), np.pi / 8)] = np.median(others)
    if (wedge := TURN - others.sum()) > min(2.5 * others.max(), 16 * others.mean(), np.pi - 1e-3):
        gaps[widest] = np.median(others)
        start = distinct[(widest + 1) % len(distinct)] - gaps[widest] / 2
        arc = TURN - wedge + gaps[widest]
    return ((gaps + np.roll(gaps, 1)) / 2 / repeats)[group], start, arc
