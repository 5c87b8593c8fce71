"""Sinograms that stay on a GPU. The host sees only the few values that it asks for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._device.mixing import Mix

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_ROOM = 256  # bright readings of each row, that are listed at first
_FIELDS = 8  # of each, as in cpp/rows/hits.hpp


class DeviceSinograms:
    """The twin of `HostSinograms`, which says what each method does. Arrays are on the host."""

    def __init__(self, values: DeviceArray) -> None:
        """`values` is (rows, views, columns)."""
        self._values, self._index, self._module = values, values.device, cuda.load()
        rows, views, columns = values.shape
        self.shape = views, rows, columns

    def parts(self) -> list[tuple[slice, DeviceSinograms]]:
        """All rows go together, so that the host waits for the GPU only a few times."""
        return [(slice(None), self)]

    def samples(self, wanted: Sequence[tuple[slice, slice]]) -> list[Array]:
        parts = []
        for views, columns in wanted:
            part = self._values
            for axis, some in ((1, views), (2, columns)):
                first, stop, step = some.indices(part.shape[axis])
                part = part.narrow(axis, first, stop - first).every(axis, step)
            parts.append(part)
        return [part.swapaxes(0, 1) for part in cuda.download_together(parts)]

    def columns_of(self, rows: Array, columns: Array) -> Array:
        if not len(columns):
            return np.empty((self.shape[0], 0), np.float32)
        places = self._places(np.arange(self.shape[0])[:, None], rows, columns)
        out = cuda.empty(places.shape, self._index)
        self._module.gather(self._values, places, out)
        return cuda.download(out)

    def mixed(self, mixes: Sequence[tuple[Array, Array | float]]) -> list[Array]:
        parts = [Mix.of(views, weights, self._index)(self._values) for views, weights in mixes]
        return [part.swapaxes(0, 1) for part in cuda.download_together(parts)]

    def bright_readings(self, scales: Array) -> Array:
        room, given = _ROOM * self.shape[1], cuda.table(scales, self._index)
        while True:
            found = cuda.empty((1 + room, _FIELDS), self._index)
            self._module.find_bright_readings(self._values, given, found)
            table = cuda.download(found)
            if (count := int(table[0].view(np.int64)[0])) <= room:
                return table[1 : 1 + count]
            room = count

    def put(self, views: Array, rows: Array, columns: Array, values: Array) -> None:
        if values.size:
            given = cuda.table(values, self._index)
            self._module.scatter(self._values, self._places(views, rows, columns), given)

    def subtract(self, offsets: Array) -> None:
        self._module.subtract(self._values, cuda.table(offsets[:, None], self._index))

    def _places(self, views: Array, rows: Array, columns: Array) -> DeviceArray:
        places = (rows * self.shape[0] + views) * self.shape[2] + columns
        return cuda.table(places, self._index, np.int64)
