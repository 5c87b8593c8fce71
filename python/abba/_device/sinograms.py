"""Sinograms that stay on a GPU. The host sees only the few values that it asks for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_ROOM = 256  # bright readings of each row, that are listed at first
_FIELDS = 8  # of each, as in cpp/rows/hits.hpp


class ViewMix:
    """A sparse matrix that makes new views from weighted old ones."""

    def __init__(self, matrix: Any, index: int) -> None:
        """From one of SciPy's in CSR form."""
        self._count = matrix.shape[0]
        self._arrays = (
            *(cuda.table(each, index, np.int64) for each in (matrix.indptr, matrix.indices)),
            cuda.table(matrix.data, index),
        )

    @classmethod
    def of(cls, views: Array, weights: Array | float, index: int) -> ViewMix:
        """New view k is the sum of `weights[k]` times `views[k]`, both of which may be lists."""
        from types import SimpleNamespace

        views = views.reshape(len(views), -1)
        starts = np.arange(len(views) + 1) * views.shape[1]
        data = np.broadcast_to(weights, views.shape).ravel()
        matrix = SimpleNamespace(shape=views.shape, indptr=starts, indices=views.ravel(), data=data)
        return cls(matrix, index)

    def __call__(
        self, values: DeviceArray, out: DeviceArray | None = None, keep: float = 0.0
    ) -> DeviceArray:
        """Of (rows, views, columns). It is added to `keep` times `out`, if that is given."""
        rows, _, columns = values.shape
        out = cuda.empty((rows, self._count, columns), values.device) if out is None else out
        cuda.load().mix_views(*self._arrays, values, keep, out)
        return out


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

    def sample(self, views: slice, columns: slice = slice(None)) -> Array:
        part = self._values
        for axis, some in ((1, views), (2, columns)):
            first, stop, step = some.indices(part.shape[axis])
            part = part.narrow(axis, first, stop - first).every(axis, step)
        return cuda.download(cuda.contiguous(part)).swapaxes(0, 1)

    def columns_of(self, row: int, columns: Array) -> Array:
        places = self._places(np.arange(self.shape[0])[:, None], row, columns)
        out = cuda.empty(places.shape, self._index)
        self._module.gather(self._values, places, out)
        return cuda.download(out)

    def mixed(self, views: Array, weights: Array | float) -> Array:
        return cuda.download(ViewMix.of(views, weights, self._index)(self._values)).swapaxes(0, 1)

    def bright_readings(self, scales: Array) -> Array:
        room, given = _ROOM * self.shape[1], cuda.table(scales, self._index)
        count = cuda.empty((1,), self._index, np.int64)
        while True:
            found = cuda.empty((room, _FIELDS), self._index)
            self._module.find_bright_readings(self._values, given, found, count)
            if (listed := int(cuda.download(count)[0])) <= room:
                return cuda.download(found.narrow(0, 0, max(listed, 1)))[:listed]
            room = listed

    def put(self, views: Array, rows: Array, columns: Array, values: Array) -> None:
        if values.size:
            given = cuda.table(values, self._index)
            self._module.scatter(self._values, self._places(views, rows, columns), given)

    def subtract(self, offsets: Array) -> None:
        self._module.subtract(self._values, cuda.table(offsets[:, None], self._index))

    def _places(self, views: Array, rows: Array | int, columns: Array) -> DeviceArray:
        places = (rows * self.shape[0] + views) * self.shape[2] + columns
        return cuda.table(places, self._index, np.int64)
