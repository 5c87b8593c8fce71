"""The angle by which opposite rays miss each other. It is zero if the angles and the fan are right.

This is a second measurement for `rays.py`, and a finer one. It knows its own uncertainty, so an
object that looks the same from all sides gives no verdict.
"""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry.center_by_mirror import center_by_mirror, correlation_length, pairs_of
from abba._diagnose.geometry.parallel_views import ParallelViews
from abba._geometry.circular import Circular, fan_of
from abba._operators.redundancy import TURN
from abba._statistics import coarse

_COLUMNS = 256  # at most; more would take longer, and give the same
_BLUR = 1.5  # columns; it keeps the sampling of sharp edges out of the differences
_FEWEST = 5  # directions with opposite rays; with fewer, nothing shows how they change
_CLEAR = 5.0  # standard errors
_UNLIKE = 0.2  # of what turning changes; rays that differ by more are too far apart for a slope
_ROUND = 1e-3  # of the variance; if turning changes less, the pixels' grid changes as much
_STEP = 0.12  # of a step; the interpolation between views can feign so much of a lag
_MATTERS = np.deg2rad(0.2)  # of a full turn; less moves the rim by under 0.1% of the image


class Lag:
    def __init__(self, rows: Array, geometry: Circular) -> None:
        factor = -(-rows.shape[2] // _COLUMNS)
        sinogram = coarse(rows.mean(axis=1), _COLUMNS)
        self._rays = rays = ParallelViews(sinogram, geometry.angles, fan_of(geometry) * factor)
        found = center_by_mirror(rays)
        self._center = found.value if found else (geometry.center + 0.5) / factor - 0.5
        pairs = pairs_of(rays, self._center, _BLUR, 0)
        self.is_measured = pairs is not None and len(pairs.views) >= _FEWEST
        if pairs is None or not self.is_measured:
            return
        opposites, known = pairs.mirrored(self._center)
        known = known[:-2] & known[1:-1] & known[2:]
        step = pairs.directions[2] - pairs.directions[0]
        self._speeds = [
            _moving_part((views[2:] - views[:-2]) / step, known)
            for views in (pairs.views, opposites)
        ]
        self._residual = _moving_part((opposites - pairs.views)[1:-1], known)
        views = pairs.views[1:-1]
        total = np.sum((views[known] - views[known].mean()) ** 2) if known.any() else 0.0
        self._misfit = np.sum(self._residual**2) / (total or 1)
        self._turning = np.sum(_moving_part(views, known) ** 2) / (total or 1)

    def _along(self, pattern: Array | float) -> Estimate:
        """The lag, in radians per unit of a pattern along the detector."""
        own, other = (speed * pattern for speed in self._speeds)
        return _regression(self._residual, own, other)

    def _are_unlike(self) -> bool:
        return bool(self._turning > _ROUND and self._misfit > _UNLIKE * self._turning)

    def allows_other_speed(self) -> bool:
        if not self.is_measured:
            return True
        lag = self._along(1.0)
        return self._are_unlike() or abs(lag.value) > max(_CLEAR * lag.deviation, _MATTERS / 2)

    def allows_other_fan(self) -> bool:
        if not self.is_measured:
            return True
        lag = self._along(np.linspace(-1, 1, self._rays.columns))
        return self._are_unlike() or abs(lag.value) > _CLEAR * lag.deviation

    def speed_of_a_full_turn(self) -> float | None:
        """What the angles must be multiplied by, if the seam of the turn shows that too."""
        if not self.is_measured or self._are_unlike():
            return None
        half = self._along(1.0)
        excess = Estimate(2 * half.value, 2 * half.deviation)
        if abs(excess.value) < max(_CLEAR * excess.deviation, _MATTERS, _STEP * self._rays.step):
            return None
        seam = self._excess_at_the_seam()
        close = abs(seam.value / excess.value - 1) < 1 / 2
        return 1 + excess.value / TURN if close or seam.agrees_with(excess) else None

    def _excess_at_the_seam(self) -> Estimate:
        """The angle by which the object has turned past a whole turn when the first view is due."""
        from scipy.ndimage import gaussian_filter1d

        rays = self._rays
        gap, near = TURN - rays.span, rays.step * np.array([0, 2, 4])
        directions = np.r_[near - gap / 2, rays.span + gap / 2 - near]
        views = rays.at(directions, None, reach=gap)[0]
        first, early, later, last, late, earlier = gaussian_filter1d(views, _BLUR, mode="nearest")
        difference = last - first
        speeds = (later - early) / near[1], (late - earlier) / near[1]
        return _regression(*(each[None] - each.mean() for each in (difference, *speeds)))


def _moving_part(values: Array, known: Array) -> Array:
    """The values less what stays in a column, as stripes do, and in a view, as flicker does."""
    for axis in (0, 1):
        count = np.maximum(known.sum(axis=axis, keepdims=True), 1)
        values = values - np.sum(values * known, axis=axis, keepdims=True) / count
    return np.asarray(values * known)


def _regression(residual: Array, own: Array, other: Array) -> Estimate:
    """The multiple of a slope that makes up the residual, from two noisy copies of that slope."""
    stiffness = np.sum(own * other)
    if not stiffness > 0:
        return Estimate(0.0, np.inf)
    votes = residual * (own + other) / 2 / stiffness
    parts = [[part.sum() for part in np.array_split(votes.sum(axis=a), 16)] for a in (0, 1)]
    powers = [[part.sum() for part in np.array_split((own * other).sum(a), 16)] for a in (0, 1)]
    misses = np.array(parts) - votes.sum() * np.array(powers) / stiffness
    # If a few edges make up the slope, too few parts have a vote to show the scatter.
    slope = (own + other) / 2
    noise = np.std(residual - votes.sum() * slope) * np.sqrt(correlation_length(_BLUR))
    by_noise = noise * np.linalg.norm(slope) / stiffness
    return Estimate(float(votes.sum()), float(max(by_noise, *np.linalg.norm(misses, axis=1))))
