"""Runs the slabs of a plan, here or on a cluster, and shows the progress."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from abba._device import cuda
from abba._reconstruct.methods.choice import method_of
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.cluster import Task, on_cluster
from abba._reconstruct.running.slabs import Extras, Slab
from abba._reconstruct.running.windows import solver_for
from abba._reconstruct.sources.source import Reader, Reading, Source
from abba._scans.staged import Scratch
from abba._solvers.progress import progress_bar
from abba._solvers.result import State

if TYPE_CHECKING:
    from distributed import Client

_BLOCK = 1 << 26  # bytes
_SPARE = 0.1  # of a GPU's free memory, for each of two slabs; a plan leaves a fifth


@dataclass(frozen=True)
class Resources:
    """How and where a run is carried out."""

    memory: int | str | None
    client: Client | None
    progress: bool
    worker_threads: int | None = None
    scratch: Path | None = None  # the folder for a plain copy of a compressed scan


def run_slabs(
    plan: Plan, source: Source, slabs: list[range], extras: Extras, resources: Resources
) -> Generator[Slab]:
    """Yields each slab as it is done. Here, `extras` has the images of all problems."""

    with ExitStack() as cleanup:
        if slabs and source.stage and resources.scratch:
            block = min(plan.division.bytes // 4, _BLOCK)
            scratch = Scratch(resources.scratch, resources.client is not None, block)
            source = cleanup.enter_context(
                source.stage([*map(plan.division.rows_of, slabs)], scratch)
            )
        if slabs:
            plan = replace(plan, shared=method_of(plan).shared_regularization(plan, source))
        yield from _run(plan, source, slabs, extras, resources)


def _read_ahead(plan: Plan, source: Source, slabs: list[range]) -> Generator[Reader]:
    """The next slab is read, and sent to the GPU, while the caller solves this one."""
    readers = (source.reader(plan.division.rows_of(slab), plan.counted) for slab in slabs)

    def collect(future: Future[Reading]) -> Reading:
        source.check()
        return future.result()

    if len(slabs) == 1:
        yield next(readers)
        return
    with ThreadPoolExecutor(1) as pool:
        ahead: list[Future[Reading]] = []
        for _ in slabs:
            ahead += [pool.submit(_fetch, plan, read) for read in islice(readers, 2 - len(ahead))]
            yield partial(collect, ahead.pop(0))


def _fetch(plan: Plan, read: Reader) -> Reading:
    reading, settings = read(), plan.settings
    altered = plan.timeline is not None or (plan.field is not None and plan.field.cut_off)
    if settings.on_cpu or altered or not plan.needs.iterative:
        return reading
    module, index = cuda.load(), cuda.index_of(settings.device or "")
    if reading.data.nbytes > _SPARE * module.free_memory(index):
        return reading
    data = reading.data if plan.grid.geometry.ndim == 3 else reading.data.swapaxes(0, 1)
    return reading._replace(upload=module.Transfer(np.ascontiguousarray(data), index))


def _run(
    plan: Plan, source: Source, slabs: list[range], extras: Extras, resources: Resources
) -> Iterator[Slab]:
    def extras_for(rows: range) -> Extras:
        part = slice(rows.start, rows.stop) if source.stacked else slice(None)
        x0, x_true = (None if x is None else x[part] for x in (extras.x0, extras.x_true))
        return replace(extras, x0=x0, x_true=x_true, callback=watch)

    def watch(state: State) -> object:
        if bar is not None:
            if by_slice:
                bar.set_postfix_str(f"iteration {state.iteration}", refresh=False)
            bar.update(not by_slice)
        if not several:
            state.row = None
        return extras.callback is not None and extras.callback(state)

    client = resources.client
    several = source.stacked or plan.division.cutter is not None
    by_slice = several or client is not None
    if client is None:

        def in_turn() -> Generator[Slab]:
            solver = solver_for(plan)
            with closing(_read_ahead(plan, source, slabs)) as readers:
                for rows in slabs:
                    yield solver.solve(rows, next(readers), extras_for(rows))
                    if extras.interrupt.is_set():
                        return

        done = in_turn()
    elif extras.callback is not None:
        raise ValueError("a callback cannot watch solves that run on a cluster")
    else:
        tasks = (
            Task(
                plan,
                rows,
                source.reader(plan.division.rows_of(rows), plan.counted),
                own.x0,
                own.x_true,
                resources.worker_threads,
            )
            for rows, own in zip(slabs, map(extras_for, slabs), strict=True)
        )
        done = on_cluster(client, tasks, plan.division.bytes, extras.interrupt)
    with ExitStack() as cleanup:
        cleanup.enter_context(closing(done))
        bar = None
        if resources.progress:
            total, unit = (
                (sum(map(len, slabs)), "row") if by_slice else (plan.settings.maxiter, "it")
            )
            bar = cleanup.enter_context(progress_bar(total, unit))
        for slab in done:
            if bar is not None and by_slice:
                bar.update(len(slab.rows))
            elif bar is not None and slab.finished:
                bar.total = bar.n
            yield slab
            del slab
