"""NumPy work on all threads, in blocks of rows that stay in cache."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from abba import _core

_VALUES = 1 << 17  # in a block
_BATCH = 16  # an FFT takes this many rows at a time, at most


def in_blocks(task: Callable[[slice], None], rows: range, row_length: int) -> None:
    """The blocks follow from the sizes alone, so no result depends on the thread count."""
    step = _VALUES // (row_length * _BATCH) * _BATCH or _VALUES // row_length or 1
    blocks = [slice(at, min(at + step, rows.stop)) for at in rows[::step]]
    threads = min(_core.thread_count(), len(blocks) // 2)
    if threads <= 1:
        for block in blocks:
            task(block)
        return
    with ThreadPoolExecutor(threads) as pool:  # one that lasted would not survive a fork
        for _ in pool.map(task, blocks):
            pass
