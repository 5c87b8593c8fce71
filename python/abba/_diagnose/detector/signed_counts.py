"""Counts that a program has stored in signed integers."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from abba._checks import Array
from abba._statistics import percentiles

_JUMPS = 1e-4  # of neighbouring readings; with fewer jumps across the range, those are dead pixels
_LOW = 0.125  # of the type's lower half; true signed values lie about zero, or above it


def how_signed(values: Array, dtype: np.dtype[Any]) -> Literal["wrapped", "shifted"] | None:
    """How unsigned counts became these values of this type, or None if they did not.

    Wrapped ones kept their bits, so the upper half is negative. Shifted ones lost half the range.
    """
    if dtype.kind != "i" or dtype.itemsize > 2:
        return None
    half, (low, high) = -float(np.iinfo(dtype).min), percentiles(values, 1, 99)
    if np.mean(abs(np.diff(values)) > 1.5 * half) > _JUMPS and low < -half / 2:
        return "wrapped"
    return "shifted" if (low + high) / 2 < -_LOW * half else None
