"""Large arrays that take over the memory of earlier ones; cpp/cpu/memory.hpp says why and how."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import DTypeLike

from abba import _core
from abba._checks import Array, Shape

_LARGE = 1 << 25  # bytes; the core keeps no smaller block


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Within it, the memory of `empty` and of the core's own large buffers is kept for reuse."""
    _core.keep_large_blocks(True)
    try:
        yield
    finally:
        _core.keep_large_blocks(False)


def empty(shape: Shape, dtype: DTypeLike) -> Array:
    """As `numpy.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _LARGE:
        return np.empty(shape, dtype)
    return _core.empty_bytes(size).view(dtype).reshape(shape)
