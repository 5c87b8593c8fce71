"""Runs the slabs of a job, here or on a Dask cluster."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from typing import Any

from abba._reconstruct.job import Job
from abba._reconstruct.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.source import Reader, Source
from abba._runtime import set_threads
from abba._solvers.driver import progress_bar
from abba._solvers.result import State


def run_slabs(
    job: Job,
    source: Source,
    slabs: list[range],
    extras: Extras,
    *,
    progress: bool,
    client: Any = None,
    worker_threads: int | None = None,
) -> Iterator[Slab]:
    """Yields each slab as it is done. Here, `extras` has the images of all problems."""

    def extras_for(rows: range, callback: Callable[[State], Any] | None) -> Extras:
        part = slice(rows.start, rows.stop) if source.stacked else slice(None)
        x0, x_true = (None if x is None else x[part] for x in (extras.x0, extras.x_true))
        return replace(extras, x0=x0, x_true=x_true, callback=callback)

    def watch(state: State) -> Any:
        if bar is not None:
            if by_slice:
                bar.set_postfix_str(f"iteration {state.iteration}", refresh=False)
            bar.update(not by_slice)
        return extras.callback is not None and extras.callback(
            state if source.stacked else _without_row(state)
        )

    by_slice = source.stacked or client is not None
    if client is None:
        solver = SlabSolver(job)
        done: Iterator[Slab] = (
            solver.solve(rows, source.reader(rows), extras_for(rows, watch))
            for rows in slabs
            if rows is slabs[0] or not extras.interrupt.is_set()
        )
    elif extras.callback is not None:
        raise ValueError("a callback cannot watch solves that run on a cluster")
    else:
        parts = ((rows, extras_for(rows, None)) for rows in slabs)
        tasks = (
            (job, rows, source.reader(rows), e.x0, e.x_true, worker_threads) for rows, e in parts
        )
        done = _on_cluster(client, tasks, extras)
    with ExitStack() as cleanup:
        bar = None
        if progress:
            bar = cleanup.enter_context(
                progress_bar(
                    *((sum(map(len, slabs)), "row") if by_slice else (job.plan.maxiter, "it"))
                )
            )
        for slab in done:
            if bar is not None and by_slice:
                bar.update(len(slab.rows))
            elif bar is not None and slab.finished:
                bar.total = bar.n
            yield slab


def _without_row(state: State) -> State:
    state.row = None
    return state


def worker_memory(client: Any) -> int | None:
    """What one task may use on the smallest worker, if the workers have limits."""
    workers = client.scheduler_info()["workers"].values()
    limits = [
        worker["memory_limit"] // worker["nthreads"]
        for worker in workers
        if worker.get("memory_limit")
    ]
    return int(0.6 * min(limits)) if limits else None  # beyond that, Dask starts to spill


def _solve_on_worker(
    job: Job, rows: range, read: Reader, x0: Any, x_true: Any, threads: int | None
) -> Slab:
    if threads is not None:
        set_threads(threads)
    return SlabSolver(job).solve(rows, read, Extras(x0, x_true))


def _on_cluster(client: Any, tasks: Iterator[tuple[Any, ...]], extras: Extras) -> Iterator[Slab]:
    """Only a few slabs are under way at a time, so no process comes to hold the volume."""
    from distributed import wait

    pending: set[Any] = set()
    try:
        while not extras.interrupt.is_set():
            room = 2 * max(sum(client.nthreads().values()), 1) - len(pending)
            pending |= {
                client.submit(_solve_on_worker, *task, pure=False)
                for task in islice(tasks, max(room, 0))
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
