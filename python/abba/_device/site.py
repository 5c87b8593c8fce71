"""Where an operator is put to work on a GPU."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from abba._checks import Array, Shape
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

# What it returns lasts until its next call.
DeviceMap: TypeAlias = "Callable[[DeviceArray], DeviceArray]"


@dataclass
class Site:
    """Operators note here what their user must allow for."""

    index: int
    itemsize: int  # of the vectors that they will be given
    workspace: int = 0  # bytes that a product allocates for itself
    checks: list[Callable[[], None]] = field(default_factory=list)  # raise if a product failed

    def buffer(self, shape: Shape) -> DeviceArray:
        """Of float32."""
        array: DeviceArray = cuda.load().DeviceArray(shape, 4, self.index)
        return array

    @contextmanager
    def checked(self) -> Iterator[None]:
        """A failed product is the cause of whatever else went wrong, so its error comes first."""
        try:
            yield
        finally:
            for check in self.checks:
                check()


class Table:
    """Constant values, made and uploaded when a device first needs them."""

    def __init__(self, make: Callable[[], Array]) -> None:
        self._make = make
        self._copies: dict[int, DeviceArray] = {}

    def on(self, index: int) -> DeviceArray:
        if index not in self._copies:
            values = np.ascontiguousarray(self._make(), np.float32)
            self._copies[index] = cuda.upload(values, index).reshape(values.shape)
        return self._copies[index]
