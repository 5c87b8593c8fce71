"""NumPy work on all threads, in blocks of rows that stay in cache."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from numpy.typing import DTypeLike

from abba import _core, _spare
from abba._checks import Array
from abba._monitor import carried, checkpoint

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")
_VALUES = 1 << 17  # in a block
_WORTH_SHARING = 1 << 23  # values of a copy
_BATCH = 16  # an FFT takes this many rows at a time, at most


def widened(some: range, halo: int, within: range) -> range:
    """These rows with a halo on either side, as far as `within`, which starts at 0, has them."""
    return within[max(some.start - halo, 0) : some.stop + halo]


def in_blocks(task: Callable[[slice], None], rows: range, row_length: int) -> None:
    """The blocks follow from the sizes alone, so no result depends on the thread count."""
    step = _VALUES // (row_length * _BATCH) * _BATCH or _VALUES // row_length or 1
    blocks = [slice(at, min(at + step, rows.stop)) for at in rows[::step]]
    on_threads(task, blocks, worth_it=len(blocks) >= 4)


def on_threads(
    task: Callable[[_Item], _Outcome], items: Sequence[_Item], worth_it: bool
) -> list[_Outcome]:
    def unless_cancelled(item: _Item) -> _Outcome:
        checkpoint()
        return task(item)

    threads = min(_core.thread_count(), len(items))
    if threads <= 1 or not worth_it:
        return list(map(unless_cancelled, items))
    with ThreadPoolExecutor(threads) as pool:  # one that lasted would not survive a fork
        return list(pool.map(carried(unless_cancelled), items))


def each_row(task: Callable[[int, Array], _Outcome], data: Array) -> list[_Outcome]:
    """Of (views, columns) or (views, rows, columns) data, as views that the task may change."""
    stack = data[:, None] if data.ndim == 2 else data
    large = len(data) * data.shape[-1] > _VALUES
    return on_threads(lambda row: task(row, stack[:, row]), range(stack.shape[1]), large)


def copy(source: Array, target: Array) -> None:
    """Copies a large array on all threads. Most of its time goes on the target's fresh memory."""
    if source.size < _WORTH_SHARING:
        target[...] = source
        return

    def copy_part(some: slice) -> None:
        target[some] = source[some]

    in_blocks(copy_part, range(len(source)), source[0].size)


def contiguous(values: Array) -> Array:
    """The array itself if it is in C order, and otherwise such a copy."""
    if values.flags.c_contiguous:
        return values
    copy(values, result := _spare.empty(values.shape, values.dtype))
    return result


def zeros(size: int, dtype: DTypeLike) -> Array:
    """A flat array of zeros, which all threads write."""
    values = _spare.empty((size,), dtype)
    in_blocks(lambda some: values[some].fill(0), range(size), 1)
    return values
