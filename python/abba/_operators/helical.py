"""How much each ray of a helix counts in a filtered back projection.

Seen along the axis, a line is measured twice in each turn. Of those rays, the ones that pass the
axis at the same height share a weight of one. Each one's share fades towards the detector's edges
and the ends of the scan. That is exact for the ray's middle, and nearly so along the rest of it.
"""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array
from abba._geometry.trajectories import Helix, heights_at_the_axis
from abba._operators.redundancy import TURN, Orbit, on_detector, rise

_FADE = 0.25  # of the detector's height, at its top and at its bottom
_LEAD_IN = np.pi / 6  # radians at each end of the scan
_FLOOR = 1e-6  # the confidence of the outermost rays; it counts where no other ray is there


class HelixWeights:
    def __init__(self, helix: Helix, orbit: Orbit) -> None:
        self._turned, self._steps = helix._turned, abs(np.gradient(helix._turned))
        rows, columns = np.arange(orbit.rows), np.arange(orbit.columns)
        heights = heights_at_the_axis(helix, rows, columns)
        low, high = heights_at_the_axis(helix, np.array([-0.5, orbit.rows - 0.5]), columns)
        offsets, edges = orbit.offsets(columns)[0], np.sort(orbit.edges())
        fan = np.arcsin(offsets / orbit.radius[0]) if orbit.divergent else 0 * offsets

        # The other measurements of each line: after whole turns, and in the opposite direction.
        reach = min((high - low).max() / abs(helix._pitch), np.ptp(self._turned) / TURN)
        halves = np.arange(-2 * math.ceil(reach) - 1, 2 * math.ceil(reach) + 2)[:, None]
        self._later = halves * np.pi - halves % 2 * 2 * fan  # (measurements, columns)
        risen = helix._pitch * self._later[:, None] / TURN
        place = (heights - risen - low) / (high - low)
        confidence = (rise(place / _FADE) * rise((1 - place) / _FADE) + _FLOOR) * (
            abs(place - 0.5) < 0.5
        )
        sides = on_detector(offsets * (-1.0) ** halves, *edges) + _FLOOR * (halves == 0)
        self._confidence = (confidence * sides[:, None]).astype(np.float32)
        self._own = len(halves) // 2
        self._usual = self._confidence[self._own] / self._confidence.sum(axis=0)

    def of(self, views: slice | Array) -> Array:
        """(views, rows, columns): the angle that each ray stands for, times its share."""
        chosen = np.arange(len(self._steps))[views].tolist()
        return np.array([np.float32(self._steps[view]) * self._shares(view) for view in chosen])

    def _shares(self, view: int) -> Array:
        angles, margin = self._turned[view] + self._later, self._steps[0] / 2
        first, last = np.sort(self._turned[[0, -1]]) + np.array([-margin, margin])
        taken = rise(np.minimum(angles - first, last - angles) / _LEAD_IN).astype(np.float32)
        if taken.min() == 1:
            return np.asarray(self._usual)
        own = taken[self._own] * self._confidence[self._own]
        return np.asarray(own / np.einsum("mc,mrc->rc", taken, self._confidence))
