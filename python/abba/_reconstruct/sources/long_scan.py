"""A long scan is corrected row by row but cut into frames by its views, so it must be held."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import IO

import numpy as np

from abba._corrections.block import Counts
from abba._reconstruct.sources.source import Reading, Source

# Gives some views, with their photon counts as weights or not, and what was corrected in all.
Views = Callable[[range, bool], Reading]

_AT_ONCE = 1 << 24  # bytes, for the rows that are corrected together


def in_memory(whole: Source) -> Views:
    read = cache(lambda counted: whole.reader(range(whole.rows), counted)())

    def some(views: range, counted: bool) -> Reading:
        (data, counts, weights, _), part = read(counted), slice(views.start, views.stop)
        return Reading(data[part], counts, None if weights is None else weights[part])

    return some


def on_disk(whole: Source, file: IO[bytes]) -> Views:
    """The file gets each row's data, and then its weights if it has any."""
    total, columns, dtype = whole.shape[0], whole.shape[-1], np.dtype(f"f{whole.itemsize}")
    line = columns * dtype.itemsize

    @cache
    def copy(counted: bool) -> tuple[int, int, Counts]:
        """Where the copy starts, its arrays for each row, and what was corrected."""
        start, counts = file.seek(0, 2), Counts()
        step = max(_AT_ONCE // whole.bytes_per_row, 1)
        for first in range(0, whole.rows, step):
            data, found, weights, _ = whole.reader(
                range(whole.rows)[first : first + step], counted
            )()
            arrays = [data] if weights is None else [data, weights]
            for row in range(data.shape[1]):
                file.writelines(np.ascontiguousarray(each[:, row], dtype).data for each in arrays)
            counts += found
        return start, len(arrays), counts

    def some(views: range, counted: bool) -> Reading:
        start, kinds, counts = copy(counted)
        arrays = np.empty((kinds, len(views), whole.rows, columns), dtype)
        for row, kind in np.ndindex(whole.rows, kinds):
            file.seek(start + ((row * kinds + kind) * total + views.start) * line)
            arrays[kind, :, row] = np.frombuffer(file.read(len(views) * line), dtype).reshape(
                -1, columns
            )
        return Reading(arrays[0], counts, arrays[1] if kinds > 1 else None)

    return some
