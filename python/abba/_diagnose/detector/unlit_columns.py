"""Margins of the detector that slits keep in the dark."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._statistics import deviation

_FEWEST = 24  # columns; on a smaller detector, no margin is left out
_DARK = 0.05  # of the beam; with less light, a column holds mostly stray photons and noise
_LIT = 0.9  # of the beam beside it; a slit's half shadow has less, and flickers as the slit moves
_STILL = 0.02  # of the beam; an unlit column changes by less from view to view
_OPEN = 0.9  # of the brightest values, which air beside a slit has
_AIR = 4  # columns of it; a tube's wall is brightest in one or two, where it is stored negated
_COUNTS = 50  # values above this are counts, and no attenuation


def lit_by_flats(flat: Array) -> range:
    """The columns that have light. `flat` is (rows, columns), less the dark."""
    profile = np.nan_to_num(flat, posinf=0, neginf=0).max(axis=0)
    lit = np.flatnonzero(profile > _DARK * np.percentile(profile, 80))
    if len(profile) < _FEWEST or len(lit) < _FEWEST // 2:
        return range(len(profile))
    return _without_half_shadows(profile, int(lit[0]), int(lit[-1]) + 1)


def lit_by_frames(raw: Array) -> range:
    """The lit columns of (views, rows, columns) of counts, if air lies beside each dark margin."""
    columns, every = raw.shape[2], range(raw.shape[2])
    some = np.nan_to_num(raw[:: len(raw) // 128 + 1], posinf=0, neginf=0).mean(axis=1)
    low, profile, high = np.percentile(some, [2, 75, 98], axis=0)
    floor, beam = profile.min(), np.percentile(profile, 99)
    if columns < _FEWEST or beam < _COUNTS or floor > beam / 4:
        return every
    still = high - low < _STILL * (beam - floor)
    lit = np.flatnonzero(~still | (profile - floor > _DARK * (beam - floor)))
    if len(lit) < _FEWEST // 2:
        return every
    found = _without_half_shadows(profile - floor, int(lit[0]), int(lit[-1]) + 1)
    inner = profile[found.start : found.stop] - floor
    sides = [inner[:_AIR]] * (found.start > 0) + [inner[-_AIR:]] * (found.stop < columns)
    # Attenuation in large units looks the same, where a filled tube's wall is thick. But its noise
    # is no greater in the shadow than outside it by as much as counts' is.
    dark = np.delete(some, lit, axis=1)
    counted = dark.size and deviation(dark, 0) <= deviation(some[:, lit], 0) / 2
    is_air = all(side.min() > _OPEN * (beam - floor) for side in sides)
    return found if is_air and counted else every


def _without_half_shadows(profile: Array, first: int, stop: int) -> range:
    """The columns from `first` to `stop`, less those at a margin in which the light still rises."""
    columns, reach = len(profile), max(len(profile) // 50, 3)

    def half_shadow(inward: Array) -> int:
        rising = inward[:-reach] < _LIT * np.maximum.accumulate(inward)[reach:]
        return int(rising[: len(inward) // 8].argmin())

    lit = profile[first:stop]
    left = half_shadow(lit) if first > 1 else -first
    right = half_shadow(lit[::-1]) if stop < columns - 1 else stop - columns
    return range(first + left, stop - right)
