"""Copies between the host and a GPU, through pinned memory and beside the GPU's kernels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from abba._checks import Array, Shape
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray, Event


class Transfers:
    """Of one GPU, in one direction. Its pinned buffers are used again, and are freed with it."""

    def __init__(self, index: int) -> None:
        self.index, self._stream = index, cuda.load().SideStream(index)

    def pinned(self, shape: Shape, dtype: DTypeLike) -> Array:
        """An empty array on the host."""
        kind = np.dtype(dtype)
        buffer: Array = self._stream.pinned(math.prod(shape) * kind.itemsize)
        return buffer.view(kind).reshape(shape)

    def send_pinned(self, values: Array) -> DeviceArray:
        copy = cuda.empty(values.shape, self.index, values.dtype)
        self._stream.upload(copy, values)
        return copy

    def send(self, values: Array) -> DeviceArray:
        pinned = self.pinned(values.shape, values.dtype)
        pinned[...] = values
        return self.send_pinned(pinned)

    def fetch(self, array: DeviceArray, filled: Event) -> Array:
        """A pinned copy of the array. It waits for the event, and for no kernel after that."""
        copy = self.pinned(array.shape, cuda.dtype_of(array))
        self._stream.download(array, filled, copy)
        return copy
