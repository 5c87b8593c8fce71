"""The fan angle and the speed of rotation at which opposite rays agree best."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from abba._checks import Array
from abba._diagnose.geometry.opposite_rays import best_match
from abba._geometry.circular import Circular, fan_of
from abba._statistics import coarse

_COLUMNS = 256  # at most; more would take longer, and give the same
_BETTER = 0.5  # of the declared misfit, which another geometry must get below
_FITTING = 0.05  # misfit; a geometry with more does not explain the scan either
_NEGLIGIBLE = 3e-5  # misfit; the interpolation between views leaves that much
_GOOD = 0.003  # misfit; with less, only the geometries next to the declared one are tried
_CLOSE = 0.12  # relative; a fan angle that is off by less does little harm
_NARROW = 0.035  # radians at the detector's edge, by which it may be off besides
_SAME_SPEED = 0.005  # relative; the search cannot tell a smaller error of the arc
_HALF_FANS = np.tan(np.deg2rad([-35, -25, -17, -11, -6, -3, 0, 3, 6, 11, 17, 25, 35]))  # tried


class FanAndSpeed:
    """Searches for a fan angle or a speed that fits these rows better than the declared one."""

    def __init__(self, rows: Array, geometry: Circular) -> None:
        self._rows = coarse(rows.mean(axis=1, keepdims=True), _COLUMNS)
        self._factor = -(-rows.shape[2] // _COLUMNS)
        self._angles, self._fan = geometry.angles, fan_of(geometry)
        self._center = (geometry.center + 0.5) / self._factor - 0.5
        self._half_width = max(geometry.center, rows.shape[2] - 1 - geometry.center)

    def _misfit(self, fan: float, speed: float = 1.0) -> float:
        found = best_match(self._rows, self._angles * speed, fan * self._factor, self._center)
        return 1.0 if found is None else found.misfit

    def other_fan(self) -> float | None:
        """The angle between neighbouring rays, negative for a reversed rotation."""
        declared = self._fan * self._half_width
        nudge = 0.02 + 0.15 * declared
        best = _search(lambda at: self._misfit(at / self._half_width), declared, nudge, _HALF_FANS)
        differs = best is not None and abs(best - declared) > _CLOSE * declared + _NARROW
        return best / self._half_width if best is not None and differs else None

    def other_speed(self) -> float | None:
        """What the angles must be multiplied by."""
        least = 1.03 * np.pi / np.ptp(self._angles)
        grid = np.arange(max(least, 0.7), 1.3, 0.02)
        best = _search(lambda speed: self._misfit(self._fan, speed), 1.0, 0.008, grid)
        return best if best is not None and abs(best - 1) > _SAME_SPEED else None


def _search(
    misfit: Callable[[float], float], declared: float, nudge: float, grid: Array
) -> float | None:
    from scipy.optimize import minimize_scalar

    own = misfit(declared)
    if own < _NEGLIGIBLE:
        return None
    if own < _GOOD and min(misfit(declared - nudge), misfit(declared + nudge)) > own:
        return None
    at = int(np.argmin([misfit(value) for value in grid]))
    bounds = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
    best = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 3e-4})
    return float(best.x) if best.fun < min(_BETTER * own, _FITTING) else None
