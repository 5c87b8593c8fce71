"""Large arrays that take over the memory of earlier ones, while a run goes on.

The system clears each page that it hands out, and a virtual machine may first have to fetch it.
That takes longer than most passes over the array.
"""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import DTypeLike

from abba._checks import Array, Shape

_LARGE = 1 << 25  # bytes; the C library keeps smaller blocks for reuse by itself
_WASTE = 2  # times an array's size, that its block may have


class _Pool:
    def __init__(self) -> None:
        self.idle: list[Array] = []
        self._lock = threading.Lock()

    def take(self, size: int) -> Array:
        """A block of at least so many bytes. A new one takes the place of those that are idle."""
        with self._lock:
            fitting = [
                at for at, each in enumerate(self.idle) if size <= len(each) <= _WASTE * size
            ]
            if fitting:
                return self.idle.pop(min(fitting, key=lambda at: len(self.idle[at])))
            self.idle.clear()
        return np.empty(size, np.uint8)


_pool: ContextVar[_Pool | None] = ContextVar("spare memory", default=None)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Within it, `empty` keeps the memory of its arrays for later ones."""
    token = _pool.set(_Pool())
    try:
        yield
    finally:
        _pool.reset(token)


def empty(shape: Shape, dtype: DTypeLike) -> Array:
    """As `numpy.empty`."""
    pool, size = _pool.get(), math.prod(shape) * np.dtype(dtype).itemsize
    if pool is None or size < _LARGE:
        return np.empty(shape, dtype)
    block = pool.take(size)
    owner = np.frombuffer(block.data[:size], dtype)  # which all views of the array keep alive
    weakref.finalize(owner, _give_back, weakref.ref(pool), block)
    return owner.reshape(shape)


def _give_back(pool: weakref.ref[_Pool], block: Array) -> None:
    if alive := pool():
        alive.idle.append(block)
