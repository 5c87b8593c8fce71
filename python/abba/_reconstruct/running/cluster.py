"""Solves slabs on a Dask cluster."""

from __future__ import annotations

import inspect
import math
import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Protocol, TypeVar

from abba import _memory
from abba._checks import Array
from abba._device import cuda
from abba._monitor import checkpoint
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.slabs import Extras, Slab
from abba._reconstruct.running.windows import finisher_for, solver_for
from abba._reconstruct.sources.source import Reader, Reading, Source
from abba._runtime import set_threads

if TYPE_CHECKING:
    from distributed import Client, Future

_Outcome = TypeVar("_Outcome", covariant=True)

_POLL = 0.5  # seconds
_SHARE = 0.6  # of a worker's memory; beyond that, Dask starts to spill


@dataclass(frozen=True)
class Part:
    """Some rows that are solved together."""

    rows: range
    read: Reader
    x0: Array | None
    x_true: Array | None


@dataclass(frozen=True)
class SlabTask:
    """All that a worker needs for one slab. Its plan and its readers hold every decision."""

    plan: Plan
    rows: range
    parts: list[Part]  # the slab, and any halo that the denoiser needs around it
    slices: int  # of the whole image
    compared: int | None  # as in `Extras`
    threads: int | None

    def solve(self) -> Slab:
        if self.threads is not None:
            set_threads(self.threads)
        solver = solver_for(self.plan)
        solved = (
            solver.solve(part.rows, part.read, Extras(part.x0, part.x_true, compared=self.compared))
            for part in self.parts
        )
        if finisher := finisher_for(self.plan, self.slices, self.compared):
            solved = finisher.run([self.rows], solved)
        slab = next(solved)
        slab.x = cuda.on_host(slab.x)
        return slab


class Task(Protocol[_Outcome]):
    """Work that can be sent to a worker."""

    def solve(self) -> _Outcome: ...


@dataclass(frozen=True)
class _ReadingTask:
    read: Reader

    def solve(self) -> Reading:
        return self.read()


def read_by_workers(client: Client, source: Source, needed: int) -> Source:
    """The same source, whose rows a worker with `needed` bytes reads and sends here."""

    def fetch(read: Reader) -> Reading:
        tasks = iter([_ReadingTask(read)])
        with closing(on_cluster(client, tasks, needed, threading.Event())) as done:
            return next(done)

    def reader(rows: range, counted: bool = False) -> Reader:
        return partial(fetch, source.reader(rows, counted))

    return replace(source, reader=reader)


def _allowances(client: Client) -> dict[str, float]:
    """The memory of one task on each worker; infinite if it has no limit."""
    # Some releases list only five workers unless told otherwise, and older ones cannot be told.
    every = (
        {"n_workers": -1}
        if "n_workers" in inspect.signature(client.scheduler_info).parameters
        else {}
    )
    with _connected(client):
        workers = client.scheduler_info(**every)["workers"]
    return {
        address: (worker.get("memory_limit") or math.inf) / worker["nthreads"]
        for address, worker in workers.items()
    }


@contextmanager
def _connected(client: Client) -> Iterator[None]:
    """Dask raises all kinds of errors once its scheduler is gone. This makes them one kind."""
    try:
        yield
        if client.status == "running":
            return
        cause = None
    except Exception as error:
        if _answers(client):
            raise
        cause = error
    raise ConnectionError(
        "the Dask scheduler has closed, or cannot be reached; once one runs again, --resume keeps "
        "any slabs that were written"
    ) from cause


def _answers(client: Client) -> bool:
    try:
        return client.status == "running" and client.nthreads() is not None
    except Exception:
        return False


def _say(text: str) -> None:
    print(f"abba: {text}", file=sys.stderr, flush=True)


def _first_workers(client: Client) -> dict[str, float]:
    """Behind a queue, they come after the client."""
    if not (found := _allowances(client)):
        _say("waiting for a worker to join the cluster")
    while not found:
        checkpoint()
        time.sleep(_POLL)
        found = _allowances(client)
    return found


def worker_memory(client: Client) -> int:
    """What one task may use on the smallest of the workers that are there."""
    limits = _first_workers(client)
    with _connected(client):
        threads = client.nthreads()
    if unlimited := [address for address, limit in limits.items() if limit == math.inf]:
        free = client.run(_memory.available, workers=unlimited, on_error="ignore")
        limits |= {address: size / threads.get(address, 1) for address, size in free.items()}
    return int(_SHARE * min(*limits.values(), 2**62))


def on_cluster(
    client: Client, tasks: Iterator[Task[_Outcome]], needed: int, interrupt: threading.Event
) -> Generator[_Outcome]:
    """Yields the outcomes as they come. Few are under way at a time, so none holds the volume.

    Workers may come and go. One that is too small for a task of `needed` bytes gets none.
    """
    with _connected(client):
        yield from _outcomes(client, tasks, needed, interrupt)


def _outcomes(
    client: Client, tasks: Iterator[Task[_Outcome]], needed: int, interrupt: threading.Event
) -> Generator[_Outcome]:
    import asyncio

    from distributed import wait

    least = min(needed, max(_first_workers(client).values()))
    pending: dict[Future, tuple[Task[_Outcome], set[str]]] = {}  # with the workers that may run it
    waiting, said = list(islice(tasks, 1)), False
    try:
        while (waiting or pending) and not interrupt.is_set():
            checkpoint()
            able = {address for address, size in _allowances(client).items() if size >= least}
            for future in [
                f for f, (_, allowed) in pending.items() if not allowed & able and not f.done()
            ]:
                waiting.append(pending.pop(future)[0])
                future.cancel()
            threads = sum(count for address, count in client.nthreads().items() if address in able)
            while waiting and len(pending) < 2 * threads:
                task = waiting.pop()
                pending[client.submit(task.solve, pure=False, workers=sorted(able))] = (task, able)
                waiting = waiting or list(islice(tasks, 1))
            if not (able or said):
                _say(f"waiting for a worker with {_memory.pretty(int(least))} for each thread")
            said = not able
            if not pending:
                time.sleep(_POLL)
                continue
            with suppress(TimeoutError, asyncio.TimeoutError):  # two classes before Python 3.11
                for future in wait(list(pending), _POLL, "FIRST_COMPLETED").done:
                    slab = future.result(_POLL)  # its worker may have left with it
                    del pending[future]
                    yield slab
                    del slab
    finally:
        if client.status == "running":
            client.cancel(list(pending))
