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

TURN = 2 * np.pi


class Orbit:
    """The path of the source about the z axis, seen in the detector's middle row."""

    def __init__(self, geometry: Geometry) -> None:
        self.origin, self.direction = geometry._rays()
        self.divergent = geometry.divergent
        self.rows, self.columns = (1, *geometry.sinogram_shape[1:])[-2:]
        outward = (self.origin if self.divergent else self.direction)[:, 0]
        self.angles = np.arctan2(outward[:, 1], outward[:, 0]) % TURN
        self.radius = np.hypot(outward[:, 0], outward[:, 1])[:, None]
        self.steps, self.start, self.arc = _angular_steps(self.angles)

    def offsets(self, columns: Array) -> Array:
        """Signed distances of rays from the axis, (views, columns)."""
        at = np.stack(
            [np.ones(len(columns)), columns, np.full(len(columns), (self.rows - 1) / 2)], axis=1
        )
        origin, direction = at @ self.origin, at @ self.direction
        moment = origin[..., 0] * direction[..., 1] - origin[..., 1] * direction[..., 0]
        return np.asarray(
            moment / np.maximum(np.hypot(direction[..., 0], direction[..., 1]), 1e-300)
        )

    def weights(self) -> Array:
        """The angle that each ray stands for, times its share of its line; (views, columns)."""
        offsets = self.offsets(np.arange(self.columns))
        edges = np.sort(self.offsets(np.array([-0.5, self.columns - 0.5])), axis=1)
        low, high = edges[:, :1], edges[:, 1:]
        # Fade over the stretch that only one side sees, but no further than both sides see.
        reach = np.maximum(
            np.minimum(np.abs(low + high), np.minimum(-low, high) * 2), 1e-6 * (high - low)
        )

        def on_detector(offset: Array) -> Array:
            return _rise((offset - low) / reach) * _rise((high - offset) / reach)

        def on_arc(angle: Array) -> Array:
            if self.arc >= TURN:
                return np.ones_like(angle)
            along = (angle - self.start) % TURN
            width = np.clip(min(self.arc - np.pi, TURN - self.arc), 1e-6, np.pi / 6)
            return _rise(along / width) * _rise((self.arc - along) / width)

        opposite = self.angles[:, None] + np.pi
        if self.divergent:
            opposite = opposite - 2 * np.arcsin(np.clip(offsets / self.radius, -1, 1))
        own = on_arc(self.angles[:, None]) * on_detector(offsets) + 1e-12
        return np.asarray(
            self.steps[:, None] * own / (own + on_arc(opposite) * on_detector(-offsets))
        )


def _rise(t: Array) -> Array:
    return np.asarray(np.sin(np.pi / 2 * np.clip(t, 0, 1)) ** 2)


def _angular_steps(angles: Array) -> tuple[Array, float, float]:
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
