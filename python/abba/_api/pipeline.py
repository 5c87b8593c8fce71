"""The path of a whole reconstruction: decide or recall, solve the slabs, gather them, and warn."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace

from abba._api.findings import (
    findings_of_coverage,
    findings_of_input,
    findings_of_replay,
    findings_of_solves,
)
from abba._decide.image.planning import plan_as_chosen, plan_for, with_strengths
from abba._decide.image.strengths import Strengths
from abba._findings import announce
from abba._monitor import checking, monitored
from abba._reconstruct.denoising.noise_rows import with_probes
from abba._reconstruct.methods.table import METHODS
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.decided import ImageDecisions
from abba._reconstruct.planning.plan import Plan, plan_as_decided
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings, usable_device
from abba._reconstruct.running.cluster import read_by_workers, worker_memory
from abba._reconstruct.running.interrupt import Interrupted
from abba._reconstruct.running.schedule import Resources, check_scratch, run_slabs, staged
from abba._reconstruct.running.slabs import Extras, Slab
from abba._reconstruct.sinks.contract import Product, Sink
from abba._reconstruct.sinks.tally import SlabRecord, SliceRecord, Tally
from abba._reconstruct.sources.source import Source
from abba._spare import reusing_memory


@dataclass(frozen=True)
class Precedent:
    """What an earlier run has settled about the image, for one that resumes or replays it."""

    settings: Settings  # all chosen, with the division into slabs and cycles
    decided: ImageDecisions | None  # None if it left no whole record
    strengths: Strengths | None = None  # as far as they are known without that
    replayed: Sequence[SliceRecord] = ()  # the solves that this run should repeat


def run(
    request: Request,
    sink: Sink[Product],
    resources: Resources,
    extras: Extras,
    precedent: Precedent | None = None,
) -> Product:
    """Reconstruct into the sink. Returns what the sink makes of it: a result or a report."""
    if resources.client is not None and extras.callback is not None:
        raise ValueError("a callback cannot watch solves that run on a cluster")
    source = request.source.through_scratch() if resources.scratch else request.source
    plan = _plan(replace(request, source=source), _budget(resources, sink.reserved), precedent)
    tally = Tally(plan.division.slabs(source), sink.begin(plan))
    extras = replace(extras, stored=sink.integers)
    check_scratch(plan, source, tally.slabs if sink.is_unproven else tally.remaining, resources)

    before = findings_of_input(request, plan)
    announce(before)
    after = []
    with suppress(Interrupted), ExitStack() as cleanup:
        with checking(extras.interrupt.check):
            needed = tally.slabs if sink.is_unproven else tally.remaining
            quick = cleanup.enter_context(staged(plan, source, needed, resources))
            plan = _with_strengths(plan, quick, tally, precedent, resources)
            after += sink.settle(plan, lambda rows: _alone(plan, quick, rows, extras, resources))
        tally = Tally(tally.slabs, []) if after else tally
        _solve_into(sink, tally, plan, quick, extras, resources)

    after += findings_of_coverage(request, plan) + findings_of_solves(plan, tally)
    after += findings_of_replay(precedent.replayed if precedent else (), tally)
    try:
        return sink.finish(plan, tally, before + after)
    finally:  # the work is saved first, in case warnings are errors
        announce(after if source.from_scan else [])


def _budget(resources: Resources, reserved: int) -> Budget:
    memory, client = resources.memory, resources.client
    if client is not None and memory is None:
        memory = worker_memory(client)
    return Budget.of(memory, reserved, remote=client is not None)


def _plan(request: Request, budget: Budget, precedent: Precedent | None) -> Plan:
    """The plan, by new decisions or by those of the precedent."""
    if precedent is None:
        return plan_for(request, budget)
    settings = precedent.settings
    device = usable_device(settings.device or "cpu", request.remote)
    request = replace(request, settings=replace(settings, device=device))
    if precedent.decided is None:
        plan = plan_as_chosen(request, budget)
    else:
        plan = plan_as_decided(request, METHODS[settings.method].needs, budget, precedent.decided)
    if plan.division.restart != settings.restart:
        raise MemoryError(
            "the first run needed no restart, and there is now too little memory for that; allow "
            "more (--memory), or start afresh"
        )
    return plan


def _with_strengths(
    plan: Plan, source: Source, tally: Tally, precedent: Precedent | None, resources: Resources
) -> Plan:
    """The plan with all that its slabs share. That is decided here, and never by a worker."""
    if resources.client is not None:
        source = read_by_workers(resources.client, source, plan.division.bytes)
    if precedent is None or precedent.decided is None:
        return with_strengths(plan, source, precedent.strengths if precedent else None)
    return with_probes(plan, source) if tally.quality["noise"] is None else plan


def _alone(plan: Plan, source: Source, rows: range, extras: Extras, resources: Resources) -> Slab:
    """This slab as floats, solved without the caller's hearing of it."""
    quiet = replace(extras, callback=None, stored=None)
    with monitored(False), closing(run_slabs(plan, source, [rows], quiet, resources)) as slabs:
        slab = next(slabs)
    if not slab.finished:
        raise Interrupted
    return slab


def _solve_into(
    sink: Sink[Product],
    tally: Tally,
    plan: Plan,
    source: Source,
    extras: Extras,
    resources: Resources,
) -> None:
    """Solve the slabs that are left. Ctrl-C may break into a solve, but not into a write."""
    with (
        closing(run_slabs(plan, source, tally.remaining, extras, resources)) as slabs,
        reusing_memory(),
    ):
        while True:
            with checking(extras.interrupt.check):
                slab = next(slabs, None)
            if slab is None:
                return
            record = SlabRecord.of(slab)
            sink.write(slab, record)
            tally.add(record)
            del slab  # or it would be held while the next is solved
