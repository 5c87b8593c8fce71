"""Runs the slabs of a plan, here or on a cluster, and shows the progress."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from abba._reconstruct.cluster import Task, on_cluster
from abba._reconstruct.plan import Plan
from abba._reconstruct.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.source import Source
from abba._solvers.driver import progress_bar
from abba._solvers.result import State

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Resources:
    """How and where a run is carried out."""

    memory: int | str | None
    client: Client | None
    progress: bool
    worker_threads: int | None = None


def run_slabs(
    plan: Plan, source: Source, slabs: list[range], extras: Extras, resources: Resources
) -> Iterator[Slab]:
    """Yields each slab as it is done. Here, `extras` has the images of all problems."""

    def extras_for(rows: range) -> Extras:
        part = slice(rows.start, rows.stop) if source.stacked else slice(None)
        x0, x_true = (None if x is None else x[part] for x in (extras.x0, extras.x_true))
        return replace(extras, x0=x0, x_true=x_true, callback=watch)

    def watch(state: State) -> object:
        if bar is not None:
            if by_slice:
                bar.set_postfix_str(f"iteration {state.iteration}", refresh=False)
            bar.update(not by_slice)
        if not source.stacked:
            state.row = None
        return extras.callback is not None and extras.callback(state)

    client = resources.client
    by_slice = source.stacked or client is not None
    if client is None:
        solver = SlabSolver(plan)
        done: Iterator[Slab] = (
            solver.solve(rows, source.reader(rows), extras_for(rows))
            for rows in slabs
            if rows is slabs[0] or not extras.interrupt.is_set()
        )
    elif extras.callback is not None:
        raise ValueError("a callback cannot watch solves that run on a cluster")
    else:
        tasks = (
            Task(plan, rows, source.reader(rows), own.x0, own.x_true, resources.worker_threads)
            for rows, own in zip(slabs, map(extras_for, slabs), strict=True)
        )
        done = on_cluster(client, tasks, extras.interrupt)
    with ExitStack() as cleanup:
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
