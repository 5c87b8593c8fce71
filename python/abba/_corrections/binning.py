"""Fewer and larger detector pixels."""

from __future__ import annotations

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._statistics import sums_of_neighbours


def bin_pixels(projections: ArrayLike, factor: int, *, rows: bool = True) -> Array:
    """Average blocks of `factor` columns, and of as many rows. What is left over is dropped.

    Column c becomes column (c - (factor - 1) / 2) / factor.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.bin_pixels([[1.0, 3.0, 5.0, 7.0, 9.0]], 2)
    array([[2., 6.]])
    """
    data = _checks.projections("projections", projections)
    factor = _checks.count("the bin factor", factor, most=data.shape[-1])
    stack = data.reshape(len(data), -1, data.shape[-1])
    down = min(factor, stack.shape[1]) if rows else 1
    binned = mean_of_blocks(stack, down, factor)
    return binned if data.ndim == 3 else binned[:, 0]


def mean_of_blocks(stack: Array, down: int, across: int) -> Array:
    """Average so many rows and columns of (views, rows, columns). What is left over is dropped."""
    height, width = stack.shape[1] // down, stack.shape[2] // across
    rows = stack[:, : height * down, : width * across]
    total = sums_of_neighbours(reduce(np.add, (rows[:, i::down] for i in range(down))), across)
    return np.asarray(total / (down * across))
