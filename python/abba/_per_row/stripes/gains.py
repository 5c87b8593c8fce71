"""Errors of gain in all columns. cpp/rows/gains.cpp finds them, and here they are confirmed."""

from __future__ import annotations

import numpy as np

from abba import _core
from abba._checks import Array
from abba._per_row.stripes.columns import Row

_BEYOND_CHANCE = 3.5  # standard errors, by which the signs of the halves' bends must agree
_SYMMETRIC = 0.3  # of the removed power; so much mirrored about any column is the object's


def find_gain_errors(halves: Array, row: Row) -> tuple[Array, float]:
    """The offset of each column, and their deviation. `halves` are each half's typical slopes."""
    offsets, spread, agreement = _core.suspect_gain_errors(halves, row.center)
    if spread and (agreement <= _BEYOND_CHANCE or _is_symmetric(offsets)):
        return np.zeros_like(offsets), 0.0
    return offsets, spread


def _is_symmetric(offsets: Array) -> bool:
    """Whether the offsets are symmetric about any column, as the centre may be unknown or wrong."""
    length = 2 * len(offsets)
    # Each half column has its turn as the axis, and interpolation adds those in between.
    mirrored = np.fft.irfft(np.fft.rfft(offsets, length) ** 2, 4 * length) * 4
    by_chance = (_BEYOND_CHANCE + 0.5) * np.sqrt(2 / len(offsets))
    return bool(mirrored.max() > max(_SYMMETRIC, by_chance) * np.sum(offsets**2))
