"""Runs the slabs of a plan, here or on a cluster, and counts the progress."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from abba._device import cuda
from abba._monitor import carried, stage
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.cluster import Part, SlabTask, on_cluster
from abba._reconstruct.running.gpus import on_gpus
from abba._reconstruct.running.interrupt import Interrupted
from abba._reconstruct.running.slabs import Extras, Slab
from abba._reconstruct.running.windows import finisher_for, solver_for
from abba._reconstruct.sources.source import Reader, Reading, Source
from abba._scans.staged import Scratch
from abba._solvers.result import State

if TYPE_CHECKING:
    from distributed import Client

_BLOCK = 1 << 26  # bytes


@dataclass(frozen=True)
class Resources:
    """How and where a run is carried out."""

    memory: int | str | None
    client: Client | None
    worker_threads: int | None = None
    scratch: Path | None = None  # the folder for a plain copy of a compressed scan


def check_scratch(plan: Plan, source: Source, slabs: list[range], resources: Resources) -> None:
    """Raises at once what `staged` would, if there is no room for a plain copy of the scan."""
    with staged(plan, source, slabs, resources, rehearsal=True):
        pass


def staged(
    plan: Plan, source: Source, slabs: list[range], resources: Resources, rehearsal: bool = False
) -> AbstractContextManager[Source]:
    """The source that is quickest for these slabs, which may be a plain copy of the scan."""
    if not (slabs and source.stage and resources.scratch):
        return nullcontext(source)
    block = min(plan.division.bytes // 4, _BLOCK)
    shared = resources.client is not None
    gpu = None if shared or plan.settings.on_cpu else cuda.index_of(plan.settings.device or "")
    scratch = Scratch(resources.scratch, shared, block, rehearsal, gpu)
    # The denoiser's sample and its halos lie beyond the slabs that a resumed run has left.
    read = slabs if plan.settings.denoise is None else plan.division.slabs(source)
    return source.stage([*map(plan.division.rows_of, read)], scratch)


def _read_ahead(
    plan: Plan, source: Source, slabs: list[range], fetch: Callable[[Reader], Reading]
) -> Generator[Reader]:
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
            ahead += [pool.submit(carried(fetch), read) for read in islice(readers, 2 - len(ahead))]
            yield partial(collect, ahead.pop(0))


def run_slabs(
    plan: Plan, source: Source, slabs: list[range], extras: Extras, resources: Resources
) -> Generator[Slab]:
    """Yields each slab as it is done. Here, `extras` has the images of all problems."""
    client, interrupt = resources.client, extras.interrupt
    several = source.stacked or plan.division.cutter is not None
    by_slice = several or client is not None
    unsolved = {row for slab in slabs for row in slab}

    def solved(rows: range) -> None:
        new = unsolved.intersection(rows)
        unsolved.difference_update(new)
        count.advance(len(new) * by_slice)

    def watch(rows: range, state: State) -> object:
        interrupt.iterating.add(rows)
        count.advance(not by_slice, remark=f"iteration {state.iteration}" if by_slice else None)
        if not several:
            state.row = None
        return extras.callback is not None and extras.callback(state)

    def in_turn(plan: Plan, parts: list[range]) -> Generator[Slab]:
        solver = solver_for(plan)
        with closing(_read_ahead(plan, source, parts, solver.fetch)) as readers:
            for rows in parts:
                own = _extras_for(rows, source, extras)
                own = replace(own, callback=partial(watch, rows), solved=solved)
                slab = solver.solve(rows, next(readers), own)
                interrupt.iterating.discard(rows)
                yield slab
                del slab  # or it would be held while the next is solved
                if interrupt.is_set():
                    return

    def here(plan: Plan, slabs: list[range]) -> Generator[Slab]:
        if (finisher := finisher_for(plan, source.slices)) is None:
            yield from in_turn(plan, slabs)
            return
        parts = _covering(plan.division.slabs(source), [*map(finisher.rows_needed, slabs)])
        with closing(in_turn(plan, parts)) as done:
            yield from finisher.run(slabs, done)

    if client is not None:
        tasks = (slab_task(plan, source, rows, extras, resources.worker_threads) for rows in slabs)
        done = on_cluster(client, tasks, plan.division.bytes, interrupt)
    elif plan.settings.on_cpu:
        done = here(plan, slabs)
    else:
        done = on_gpus(plan, slabs, here, extras.stored, interrupt)

    is_on_a_gpu = client is None and not plan.settings.on_cpu
    pooling = cuda.reusing_memory() if is_on_a_gpu else nullcontext()
    rows = sum(map(len, plan.division.slabs(source)))
    units = (rows, "row", rows - len(unsolved)) if by_slice else (plan.settings.maxiter, "it", 0)
    with stage("reconstructing", *units) as count, pooling, closing(done):
        for slab in done:
            yield slab
            solved(slab.rows)
            del slab
        if interrupt.is_set():
            raise Interrupted


def slab_task(
    plan: Plan, source: Source, rows: range, extras: Extras, threads: int | None = None
) -> SlabTask:
    """A task that gives this slab by itself, with any halo that the denoiser needs."""
    finisher = finisher_for(plan, source.slices)
    needed = finisher.rows_needed(rows) if finisher else rows
    before, after = range(needed.start, rows.start), range(rows.stop, needed.stop)
    slabs, lanes = plan.division.slabs(source), plan.division.lanes
    solved = [some for some in (before, rows, after) if some]
    # Whole batches round as they do in their own slabs.
    if rows in slabs and lanes > 1 and plan.noise:
        batches = [slab[at : at + lanes] for slab in slabs for at in range(0, len(slab), lanes)]
        solved = [*_covering(batches, [before]), rows, *_covering(batches, [after])]
    parts = []
    for some in solved:
        reader = source.reader(plan.division.rows_of(some), plan.counted)
        own = _extras_for(some, source, extras)
        parts.append(Part(some, reader, own.x0, own.x_true))
    return SlabTask(plan, rows, parts, source.slices, extras.compared, threads)


def _extras_for(rows: range, source: Source, extras: Extras) -> Extras:
    """The extras with the images of these rows alone."""
    part = slice(rows.start, rows.stop) if source.stacked else slice(None)
    x0, x_true = (None if x is None else x[part] for x in (extras.x0, extras.x_true))
    return replace(extras, x0=x0, x_true=x_true)


def _covering(slabs: list[range], needed: list[range]) -> list[range]:
    """The slabs that have any of these rows. Whole ones make a resumed run round as the first."""
    rows = {row for some in needed for row in some}
    return [slab for slab in slabs if not rows.isdisjoint(slab)]
