"""Solves slabs on a Dask cluster."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

from abba._checks import Array
from abba._reconstruct.plan import Plan
from abba._reconstruct.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.source import Reader
from abba._runtime import set_threads

if TYPE_CHECKING:
    from distributed import Client, Future


@dataclass(frozen=True)
class Task:
    """One slab, with all that a worker needs to solve it."""

    plan: Plan
    rows: range
    read: Reader
    x0: Array | None
    x_true: Array | None
    threads: int | None

    def solve(self) -> Slab:
        if self.threads is not None:
            set_threads(self.threads)
        return SlabSolver(self.plan).solve(self.rows, self.read, Extras(self.x0, self.x_true))


def worker_memory(client: Client) -> int | None:
    """What one task may use on the smallest worker, if the workers have limits."""
    workers = client.scheduler_info()["workers"].values()
    limits = [
        worker["memory_limit"] // worker["nthreads"]
        for worker in workers
        if worker.get("memory_limit")
    ]
    return int(0.6 * min(limits)) if limits else None  # beyond that, Dask starts to spill


def on_cluster(client: Client, tasks: Iterator[Task], interrupt: threading.Event) -> Iterator[Slab]:
    """Only a few slabs are under way at a time, so no process comes to hold the volume."""
    from distributed import wait

    pending: set[Future] = set()
    try:
        while not interrupt.is_set():
            room = 2 * max(sum(client.nthreads().values()), 1) - len(pending)
            pending |= {
                client.submit(task.solve, pure=False) for task in islice(tasks, max(room, 0))
            }
            if not pending:
                return
            try:
                ready = wait(pending, timeout=1, return_when="FIRST_COMPLETED").done
            except (TimeoutError, asyncio.TimeoutError):  # two classes before Python 3.11
                continue
            pending -= ready
            while ready:
                yield ready.pop().result()
    finally:
        client.cancel(list(pending))
