"""The sinograms of several rows, as the searches for hits and stripes see them.

The searches ask for a few samples and means, and then change some values. So they are written once,
and serve rows on the host and on a GPU alike. Each request makes the host wait for a GPU, so it
names all that is needed of all rows at that point.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from abba import _core
from abba._checks import Array
from abba._device.sinograms import DeviceSinograms

_TOGETHER = 1 << 20  # values; a part of this size stays in the cache from pass to pass


class HostSinograms:
    """The (views, rows, columns) of an array, which are changed in place."""

    def __init__(self, values: Array) -> None:
        self._values, self.shape = values, values.shape

    def parts(self) -> list[tuple[slice, HostSinograms]]:
        """Ranges of rows that threads can take one each, with their sinograms."""
        views, rows, columns = self.shape
        step = max(_TOGETHER // (views * columns), 1)
        parts = [slice(first, first + step) for first in range(0, rows, step)]
        return [(part, HostSinograms(self._values[:, part])) for part in parts]

    def samples(self, wanted: Sequence[tuple[slice, slice]]) -> list[Array]:
        """For each pair, those views and those columns of every row, as float32."""
        return [_floats(self._values[views, :, columns]) for views, columns in wanted]

    def columns_of(self, rows: Array, columns: Array) -> Array:
        """All views of these columns, each in its own row, as (views, columns)."""
        return self._values[:, rows, columns]

    def mixed(self, mixes: Sequence[tuple[Array, Array | float]]) -> list[Array]:
        """For each pair, new views of which number k is the sum of weights[k] times views[k]."""
        values = _floats(self._values)
        return [
            _core.mix_views(values, views, np.broadcast_to(weights, views.shape).astype("f4", "C"))
            for views, weights in mixes
        ]

    def bright_readings(self, scales: Array) -> Array:
        """A line for each reading that stands out by its row's scales; see cpp/rows/hits.hpp."""
        return _core.bright_readings(_floats(self._values), scales)

    def put(self, views: Array, rows: Array, columns: Array, values: Array) -> None:
        """Replaces the values at these places, which are broadcast together."""
        self._values[views, rows, columns] = values

    def subtract(self, offsets: Array) -> None:
        """Takes these (rows, columns) from every view."""
        self._values -= offsets.astype(self._values.dtype)


def _floats(values: Array) -> Array:
    return values.astype(np.float32, copy=False)


Sinograms = HostSinograms | DeviceSinograms
