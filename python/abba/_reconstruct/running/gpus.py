"""Runs slabs on the GPUs of this machine. Each has a thread, so it works while others write."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abba._device import cuda
from abba._device.transfers import Transfers
from abba._monitor import carried, checkpoint
from abba._output.writer import Layout
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.slabs import Slab

if TYPE_CHECKING:
    from abba._cuda import DeviceArray, Event

_POLL = 0.1  # seconds


class _Finished(NamedTuple):
    slab: Slab
    filled: Event | None  # from which its image is whole, if that is on a GPU


def on_gpus(
    plan: Plan,
    slabs: list[range],
    run: Callable[[Plan, list[range]], Generator[Slab]],
    stored: Layout | None,
    stop: threading.Event,
) -> Generator[Slab]:
    """Each GPU `run`s a stretch of the slabs. Their images come to the host, in any order.

    `stored` is the layout of the file's integers, if it is known. `stop` ends their solves.
    """
    indices = cuda.indices_of(plan.settings.device or "")
    if len(slabs) == 1:  # nothing could overlap, and a callback stays in the caller's thread
        for slab in run(_on(plan, indices[0]), slabs):
            yield replace(slab, x=cuda.on_host(slab.x))
        return
    done: queue.Queue[_Finished | BaseException | None] = queue.Queue(len(indices))
    abandoned = threading.Event()

    def hand_over(item: _Finished | BaseException | None) -> None:
        while not abandoned.is_set():
            with suppress(queue.Full):
                return done.put(item, timeout=_POLL)
        return None

    def work(index: int, own: list[range]) -> None:
        try:
            with closing(run(_on(plan, index), own)) as solved:
                for slab in solved:
                    hand_over(_finished(slab, stored))
                    del slab
                    if abandoned.is_set():
                        break
            hand_over(None)
        except BaseException as error:
            hand_over(error)

    shares = np.array_split(np.arange(len(slabs)), len(indices))
    threads = [
        threading.Thread(
            target=carried(work), args=(index, [slabs[at] for at in share]), daemon=True
        )
        for index, share in zip(indices, shares, strict=True)
        if len(share)
    ]
    transfers, running = cache(Transfers), len(threads)
    try:
        for thread in threads:
            thread.start()
        while running:
            checkpoint()
            try:
                item = done.get(timeout=_POLL)  # an endless wait would not hear Ctrl-C everywhere
            except queue.Empty:
                continue
            if isinstance(item, BaseException):
                raise item
            if item is None:
                running -= 1
                continue
            if item.filled is not None:
                item.slab.x = transfers(item.slab.x.device).fetch(item.slab.x, item.filled)
            yield item.slab
            del item
    finally:
        abandoned.set()
        if running:
            stop.set()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()


def quantized_on_device(block: DeviceArray, layout: Layout) -> tuple[DeviceArray, int]:
    """The integers to store, and how many values were clipped; as `integers.quantized` does."""
    stored = cuda.empty(block.shape, block.device, layout.dtype)
    clipped = cuda.empty((1,), block.device, np.int64)
    cuda.load().quantize(block, layout.offset, layout.scale, stored, clipped)
    return stored, int(cuda.download(clipped)[0])


def _on(plan: Plan, index: int) -> Plan:
    return replace(plan, settings=replace(plan.settings, device=f"cuda:{index}"))


def _finished(slab: Slab, stored: Layout | None) -> _Finished:
    """The slab with its image as it is to be stored."""
    if isinstance(slab.x, np.ndarray):
        return _Finished(slab, None)
    if stored is not None:
        slab.x, slab.clipped = quantized_on_device(slab.x, stored)
    return _Finished(slab, cuda.load().Event(slab.x.device))
