"""Whether values are intensities or attenuation, by which reading gives all views the same sum."""

from __future__ import annotations

import numpy as np

from abba._checks import Array

_GROUPS = 12  # of neighbouring views, whose medians leave out a flash or a blank frame
_CLEARLY = 0.5  # of the other reading's spread


def reading_by_sums(values: Array) -> str | None:
    """ "intensity" or "attenuation" for these (views, rows, columns), or None if neither is clear.

    Every view sees the same mass. That is the sum of the attenuation, and so of the intensity's
    log, whatever the beam's own profile is.
    """
    if len(values) < 2 * _GROUPS:
        return None
    values = np.nan_to_num(values, posinf=0, neginf=0).astype(float)
    if not (level := values.mean()) > 0:
        return None
    spreads = []
    for each in (np.log(np.maximum(values / level, 0.01)), values / level):
        groups = np.array_split(each.mean(axis=2), _GROUPS)
        medians = np.array([np.median(group, axis=0) for group in groups])
        chance = np.mean([np.median(abs(np.diff(g, axis=0))) / np.sqrt(len(g)) for g in groups])
        spreads.append((medians.std(axis=0).mean(), 2 * chance))
    (as_intensity, _), (as_attenuation, _) = spreads
    if max(spreads[0]) < _CLEARLY * as_attenuation:
        return "intensity"
    return "attenuation" if max(spreads[1]) < _CLEARLY * as_intensity else None
