"""An axis that is not parallel to the detector's columns."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.estimate import CHANCE
from abba._diagnose.geometry.center_by_mirror import center_by_mirror
from abba._diagnose.geometry.opposite_rays import GOOD_MATCH, match
from abba._diagnose.geometry.parallel_views import ParallelViews
from abba._geometry.circular import Circular, fan_of

_MATTERS = 0.4  # columns, from the first row to the last; less does not show in the image
_CLEAR = 5.0  # standard errors, from the scatter of the rows' centres about their line
_FEWEST = 3  # rows; a line through two has no scatter
_BEST_SCATTER = 0.02  # columns; centres that lie closer to a line do so by chance


def axis_slope(sample: Array, rows: Array, geometry: Circular) -> float | None:
    """The change of the axis's column per row, if two measurements show that it is not zero."""
    if (suspected := suspected_slope(sample, rows, geometry)) is None:
        return None
    slope, used = suspected
    return slope if _shows_again(slope, sample[:, used], rows[used], geometry) else None


def suspected_slope(sample: Array, rows: Array, geometry: Circular) -> tuple[float, Array] | None:
    """The clear slope of the line through the rows' quick centres, and which rows lie on it."""
    if len(rows) < _FEWEST or np.ptp(rows) < 2:
        return None
    matches = [match(sample[:, index, None], geometry) for index in range(len(rows))]
    good = {i: m.center for i, m in enumerate(matches) if m and m.misfit < GOOD_MATCH / 2}
    if len(good) < _FEWEST:
        return None
    indices, centers = np.array(list(good)), np.array(list(good.values()))
    near = _near_a_line(rows[indices], centers)
    if near.sum() < _FEWEST:
        return None
    indices, centers, at = indices[near], centers[near], rows[indices[near]]
    slope, first = np.polyfit(at, centers, 1)
    scatter = np.linalg.norm(centers - first - slope * at) / np.sqrt(len(at) - 2)
    error = max(scatter, _BEST_SCATTER) / np.linalg.norm(at - at.mean())
    error *= 3 if len(at) == _FEWEST else 1  # one degree of freedom gives a poor scatter
    if abs(slope) <= _CLEAR * error or abs(slope) * np.ptp(rows) <= _MATTERS:
        return None
    return float(slope), indices


def _near_a_line(at: Array, centers: Array) -> Array:
    """A mask of the points near the line of the median slope (Theil and Sen)."""
    i, j = np.triu_indices(len(at), 1)
    slope = np.median((centers[j] - centers[i]) / (at[j] - at[i]))
    misses = abs(centers - slope * at - np.median(centers - slope * at))
    return np.asarray(misses <= 4 * np.median(misses) + 5 * _BEST_SCATTER)


def _shows_again(slope: float, sample: Array, at: Array, geometry: Circular) -> bool:
    """Whether centres that know their own uncertainty lean the same way, beyond it.

    A match may err in the same way in all rows, and by more the further they are along the object.
    """
    fan = fan_of(geometry)
    found = [
        center_by_mirror(ParallelViews(s, geometry.angles, fan)) for s in sample.swapaxes(0, 1)
    ]
    known = [(row, e.value, e.deviation) for row, e in zip(at, found, strict=True) if e]
    if len(known) < _FEWEST:
        return False
    rows, centers, deviations = np.array(known).T
    line, covariance = np.polyfit(rows, centers, 1, w=1 / deviations, cov="unscaled")
    return bool(line[0] * np.sign(slope) > max(CHANCE * np.sqrt(covariance[0, 0]), abs(slope) / 2))
