"""An axis that is not parallel to the detector's columns."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.center import GOOD_MATCH, match
from abba._geometry.circular import Circular

_MATTERS = 0.4  # columns, from the first row to the last
_CLEAR = 5.0  # standard errors


def axis_line(sample: Array, rows: Array, geometry: Circular) -> tuple[float, float] | None:
    """The axis's column in row 0 and its change per row, if that is clearly not zero."""
    if len(rows) < 3 or np.ptp(rows) < 2:
        return None
    matches = [match(sample[:, index, None], geometry) for index in range(len(rows))]
    good = [
        (row, m.center)
        for row, m in zip(rows, matches, strict=True)
        if m and m.misfit < GOOD_MATCH / 2
    ]
    if len(good) < 3:
        return None
    at, centers = np.array(good).T
    i, j = np.triu_indices(len(at), 1)
    slope = np.median((centers[j] - centers[i]) / (at[j] - at[i]))
    first = np.median(centers - slope * at)
    misses = centers - first - slope * at
    near = abs(misses) <= 4 * np.median(abs(misses)) + 0.1
    if near.sum() < 3:
        return None
    at, centers = at[near], centers[near]
    slope, first = np.polyfit(at, centers, 1)
    scatter = max(np.sqrt(np.sum((centers - first - slope * at) ** 2) / (len(at) - 2)), 0.02)
    clear = abs(slope) * np.linalg.norm(at - at.mean()) > _CLEAR * scatter * (
        3 if len(at) == 3 else 1
    )
    return (float(first), float(slope)) if clear and abs(slope) * np.ptp(rows) > _MATTERS else None
