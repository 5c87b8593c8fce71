"""Sinograms that stay on a GPU. The host sees only the few values that it asks for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_ROOM = 4095  # dips, that are listed at first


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


class DeviceSinogram:
    """One row's (views, columns). It is indexed as an array is, and gives arrays on the host."""

    def __init__(self, values: DeviceArray) -> None:
        """`values` is (1, views, columns)."""
        self._values, self._index, self._module = values, values.device, cuda.load()
        self.shape = values.shape[1:]
        self.size = self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        if isinstance(key, slice):
            return self._on_host(np.arange(len(self))[key], 1.0)
        places = self._places(key)
        if not places.size:
            return np.zeros(places.shape, np.float32)
        out = cuda.empty(places.shape, self._index)
        self._module.gather(self._values, cuda.table(places, self._index, np.int64), out)
        return cuda.download(out)

    def __setitem__(self, key: Any, values: Array) -> None:
        if (places := self._places(key)).size:
            given = cuda.table(np.broadcast_to(values, places.shape), self._index)
            self._module.scatter(self._values, cuda.table(places, self._index, np.int64), given)

    def _places(self, key: tuple[Any, Any]) -> Array:
        views, columns = (np.arange(size)[part] for size, part in zip(self.shape, key, strict=True))
        is_outer = isinstance(key[0], slice) and np.ndim(columns) > 0
        return np.asarray((views[:, None] if is_outer else views) * self.shape[1] + columns)

    def _views(self, views: Array, weights: Array | float) -> DeviceArray:
        return ViewMix.of(views, weights, self._index)(self._values)

    def _on_host(self, views: Array, weight: float) -> Array:
        return cuda.download(self._views(views, weight)).reshape(len(views), -1)

    def subtract(self, offsets: Array) -> None:
        """One for each column."""
        self._module.subtract(self._values, cuda.table(offsets[None, None], self._index))

    def group_means(self, size: int) -> Array:
        """Of each `size` neighbouring views. A remainder is dropped."""
        groups = np.arange(len(self) // size * size).reshape(-1, size)
        return self._on_host(groups, 1 / size)

    def zigzag(self, step: int) -> Array:
        """Per column, the middle mean of the size of second differences, at every `step`th view."""
        triples = np.arange(0, len(self) - 2, step)[:, None] + np.arange(3)
        bends, out = (
            self._views(triples, np.array([1, -2, 1])),
            cuda.empty(self.shape[1:], self._index),
        )
        self._module.middle_means(bends, True, out)
        return cuda.download(out)

    def dips(self, least: float, room: int = _ROOM) -> Array:
        """The flat indices of the values that lie this far below the views before and after."""
        found = cuda.empty((room + 1,), self._index, np.int64)
        self._module.find_dips(self._values.reshape(self.shape), least, found)
        listed = cuda.download(found)
        count = int(listed[0])
        return self.dips(least, count) if count > room else np.sort(listed[1 : count + 1])


Sinogram = Array | DeviceSinogram
