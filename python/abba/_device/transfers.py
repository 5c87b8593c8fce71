"""Copies between the host and a GPU, through pinned memory and beside the GPU's kernels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from abba._checks import Array, Shape
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


class Transfers:
    """Of one GPU, in one direction. Its pinned buffers are used again, and are freed with it."""

    def __init__(self, index: int) -> None:
        self.index, self._pool = index, cuda.load().PinnedPool(index)

    def pinned(self, shape: Shape, dtype: DTypeLike) -> Array:
        """An empty array on the host."""
        kind = np.dtype(dtype)
        buffer: Array = self._pool.take(math.prod(shape) * kind.itemsize)
        return buffer.view(kind).reshape(shape)

    def send_pinned(self, values: Array) -> DeviceArray:
        copy = cuda.empty(values.shape, self.index, values.dtype)
        cuda.load().copy_aside(copy, values, True)
        return copy

    def send(self, values: Array) -> DeviceArray:
        pinned = self.pinned(values.shape, values.dtype)
        pinned[...] = values
        return self.send_pinned(pinned)

    def fetch(self, array: DeviceArray) -> Array:
        """A pinned copy of an array whose kernels have ended."""
        copy = self.pinned(array.shape, cuda.dtype_of(array))
        cuda.load().copy_aside(array, copy, False)
        return copy
