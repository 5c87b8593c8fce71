"""Which measured values cannot be right."""

from __future__ import annotations

import numpy as np

from abba._checks import Array

_WIDEST_STUCK = 3  # columns; a wider constant stretch is taken for air
_FEWEST_VIEWS = 8  # in fewer, a column may be constant by chance


def bad_values(sinogram: Array) -> Array:
    """A mask of NaN, Inf and stuck pixels in one row's (views, columns)."""
    return np.asarray(~np.isfinite(sinogram) | _stuck_columns(sinogram))


def _stuck_columns(sinogram: Array) -> Array:
    constant: Array = (sinogram[-1] == sinogram[0]) & (len(sinogram) >= _FEWEST_VIEWS)
    constant[constant] = (sinogram[:, constant] == sinogram[0, constant]).all(axis=0)
    changing = np.flatnonzero(~constant)
    stuck = np.zeros_like(constant)
    gaps = np.diff(changing) - 1
    for index in np.flatnonzero((gaps > 0) & (gaps <= _WIDEST_STUCK)):
        stuck[changing[index] + 1 : changing[index + 1]] = True
    return stuck
