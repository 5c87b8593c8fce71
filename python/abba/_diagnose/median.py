"""The median, by sorting. NumPy sorts with SIMD, several times as fast as its own median runs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def median(values: ArrayLike, axis: int | None = None) -> Any:
    """What `np.median` returns."""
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
