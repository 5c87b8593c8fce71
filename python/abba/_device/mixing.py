"""A sparse matrix that is applied along one axis of an array on a GPU."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

ROWS, VIEWS, COLUMNS = range(3)  # the axes of data on a GPU


class Mix:
    """Makes new views, rows or columns from weighted old ones. It picks, averages and resamples."""

    def __init__(
        self, starts: Array, sources: Array, weights: Array, index: int, axis: int
    ) -> None:
        """The three arrays are those of a matrix in CSR form."""
        self._count, self._axis = len(starts) - 1, axis
        self._arrays = (
            cuda.table(starts, index, np.int64),
            cuda.table(sources, index, np.int64),
            cuda.table(weights, index),
        )

    @classmethod
    def by_matrix(cls, matrix: Any, index: int, axis: int = VIEWS) -> Mix:
        """The product with one of SciPy's sparse matrices in CSR form."""
        return cls(matrix.indptr, matrix.indices, matrix.data, index, axis)

    @classmethod
    def of(cls, sources: Array, weights: Array | float, index: int, axis: int = VIEWS) -> Mix:
        """New line k is the sum of `weights[k]` times `sources[k]`, both of which may be lists."""
        sources = sources.reshape(len(sources), -1)
        starts = np.arange(len(sources) + 1) * sources.shape[1]
        each = np.broadcast_to(weights, sources.shape)
        return cls(starts, sources.ravel(), each.ravel(), index, axis)

    @classmethod
    def linear(cls, places: Array, index: int, axis: int) -> Mix:
        """Linear interpolation at these places. Beyond the ends, the outer lines are repeated."""
        before, share = np.divmod(places, 1)
        sources = np.stack([before, before + 1], axis=1).astype(int)
        return cls.of(sources, np.stack([1 - share, share], axis=1), index, axis)

    def __call__(
        self, values: DeviceArray, out: DeviceArray | None = None, keep: float = 0.0
    ) -> DeviceArray:
        """The mixed values. They are added to `keep` times `out`, if that is given."""
        before, after = values.shape[: self._axis], values.shape[self._axis + 1 :]
        out = cuda.empty((*before, self._count, *after), values.device) if out is None else out
        old, new = (
            array.reshape((math.prod(before), array.shape[self._axis], math.prod(after)))
            for array in (values, out)
        )
        cuda.load().mix_lines(*self._arrays, old, keep, new)
        return out
