"""Quick, robust figures of an array, which many measurements are built from."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abba._checks import Array

TO_DEVIATION = 1.483  # from the median size of Gaussian noise
_FEW = 4  # neighbours, which are quicker to add in a pass each


def median(values: ArrayLike, axis: int | None = None) -> Any:
    """Gives what `np.median` does, by sorting. With SIMD, that is several times as fast."""
    array = np.asarray(values)
    if array.dtype.kind != "f" or not array.size or (axis is not None and array.ndim > 2):
        return np.median(array, axis)
    lines = array.flatten() if axis is None else array.swapaxes(axis, -1).copy()
    lines.sort()
    if np.isnan(lines[..., -1]).any():
        return np.median(array, axis)
    count = lines.shape[-1]
    middle = lines[..., count // 2]
    if count % 2 == 0:
        middle = (lines[..., count // 2 - 1] + middle) / array.dtype.type(2)
    return middle.copy()[()]


def percentiles(data: Array, *levels: float) -> Array:
    """The percentiles of the finite values, among at most about 100,000 of the data."""
    some = data.reshape(-1)[:: data.size // 100_003 + 1]
    some = some[np.isfinite(some)]
    return np.percentile(some, levels) if some.size else np.zeros(len(levels))


def sums_of_neighbours(values: Array, count: int) -> Array:
    """The sums of each `count` neighbours along the last axis, whose length is a multiple of it."""
    if count > _FEW:
        return np.asarray(np.einsum("...i->...", values.reshape(*values.shape[:-1], -1, count)))
    return np.asarray(sum(values[..., first::count] for first in range(count)))


def coarse(rows: Array, most: int) -> Array:
    """Average neighbouring columns, down to at most `most` of them. A remainder is dropped."""
    factor = -(-rows.shape[-1] // most)
    width = rows.shape[-1] // factor * factor
    total = sums_of_neighbours(rows[..., :width], factor)
    return np.asarray(np.asarray(total, float) / factor)


def deviation(values: Array, axis: int) -> float:
    """The standard deviation of the noise, from second differences along an axis of a 2D array."""
    if values.shape[axis] < 3:
        return 0.0
    some = slice(None, None, values.size // 40_000 + 1)
    lines = values[some] if axis else values[:, some].T
    return float(median(abs(np.diff(lines, 2)))) / 1.652


def robust_deviation(values: Array) -> float:
    """The deviation of values about zero, from their median size, to which outliers add little."""
    return TO_DEVIATION * float(median(abs(values)))


def runs_of(indices: Array) -> list[Array]:
    """Cut ascending whole numbers into runs, wherever they skip one."""
    return np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1) if len(indices) else []
