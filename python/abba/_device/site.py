"""Where an operator is put to work on a GPU."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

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
        return cuda.empty(shape, self.index)

    @contextmanager
    def checked(self) -> Iterator[None]:
        """A failed product is the cause of whatever else went wrong, so its error comes first."""
        try:
            yield
        finally:
            for check in self.checks:
                check()


def by_way_of_the_device(bind: Callable[[Site], DeviceMap], device: str, values: Array) -> Array:
    """The flat product of an operator on a GPU with values on the host."""
    site = Site(cuda.index_of(device), 4)
    with site.checked():
        product = bind(site)(cuda.table(values.reshape(-1), site.index))
        return cuda.download(cuda.contiguous(product)).astype(values.dtype, copy=False).reshape(-1)


class Table:
    """Constant values, made and uploaded when a device first needs them."""

    def __init__(self, make: Callable[[], Array]) -> None:
        self._make = make
        self._copies: dict[int, DeviceArray] = {}

    def on(self, index: int) -> DeviceArray:
        if index not in self._copies:
            self._copies[index] = cuda.table(self._make(), index)
        return self._copies[index]
