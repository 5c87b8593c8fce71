"""The one path of every reconstruction: plan, solve the slabs, gather, and warn."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

from abba._corrections.repair import warn_of_repairs
from abba._findings import Finding, Kind, announce
from abba._geometry.trajectories import Trajectory
from abba._reconstruct.coverage import (
    WIDE_NOT_EXTENDED,
    find_large_residual,
    find_limited_angle,
    padding_finding,
)
from abba._reconstruct.methods.choice import plan_for
from abba._reconstruct.methods.side_effects import side_effects
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.grid import is_cut_off
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.running.cluster import worker_memory
from abba._reconstruct.running.schedule import Resources, check_scratch, prepared, run_slabs
from abba._reconstruct.running.slabs import Extras
from abba._reconstruct.sinks.contract import Product, Sink
from abba._reconstruct.sinks.tally import SlabRecord, Tally

_CALLER = 3  # the stack level of whoever called the public function that calls `run`

NOISE_UNCERTAIN = Kind(
    "noise-uncertain",
    "the views are too few to tell the noise from the object, so the image is denoised less than "
    "usual, and the figures of its noise are rough",
    "pass a larger denoise, or --prior tv --nonneg",
    "hint",
)


def run(request: Request, sink: Sink[Product], resources: Resources, extras: Extras) -> Product:
    """Reconstruct into the sink. Returns what the sink makes of it: a result or a report."""
    source, settings = request.source, replace(request.settings, **sink.inherited)
    source = source.through_scratch() if resources.scratch else source
    planned = replace(request, source=source, settings=settings)
    plan = plan_for(planned, _budget(resources, sink.reserved))
    tally = Tally(plan.division.slabs(source), sink.begin(plan))
    extras = replace(extras, stored=sink.integers)
    check_scratch(plan, source, tally.remaining, resources)
    before = findings_of_input(request, plan)
    announce(before, _CALLER)
    with (
        prepared(plan, source, tally.remaining, extras, resources) as (plan, quick),
        closing(run_slabs(plan, quick, tally.remaining, extras, resources)) as slabs,
    ):
        for slab in slabs:
            record = SlabRecord.of(slab)
            sink.write(slab, record)
            tally.add(record)
            del slab  # or it would be held while the next is solved
    after = findings_of_coverage(request, plan) + _findings_of_solves(plan, tally)
    try:
        return sink.finish(plan, tally, before + after)
    finally:  # the work is saved first, in case warnings are errors
        announce(after if source.from_scan else [], _CALLER)


def _budget(resources: Resources, reserved: int) -> Budget:
    memory, client = resources.memory, resources.client
    if client is not None and memory is None:
        memory = worker_memory(client)
    return Budget.of(memory, reserved, remote=client is not None)


def findings_of_input(request: Request, plan: Plan) -> list[Finding]:
    """What is doubtful about the data and the options. The user hears of it before the work."""
    return [*request.source.findings(), *side_effects(request, plan)]


def findings_of_coverage(request: Request, plan: Plan) -> list[Finding]:
    """What the scan does not see of the object. It needs no solve."""
    found = []
    is_always_padded = isinstance(plan.grid.geometry, Trajectory)  # along the axis
    if request.settings.pad == "auto" and any(plan.grid.pad[is_always_padded:]):
        found.append(padding_finding(plan.grid.pad, plan.extends_views))
    elif _is_cut_off_for_fbp(request, plan):
        found.append(WIDE_NOT_EXTENDED())
    if not plan.settings.has_prior:
        found += find_limited_angle(plan.grid.geometry)
    return found


def _is_cut_off_for_fbp(request: Request, plan: Plan) -> bool:
    if plan.needs.iterative or plan.extends_views or plan.peak is not None:
        return False
    return is_cut_off(request.source.sample, plan.grid.geometry)


def _findings_of_solves(plan: Plan, tally: Tally) -> list[Finding]:
    found = []
    if plan.noise is not None and not plan.noise.rays.measured:
        found.append(NOISE_UNCERTAIN())
    if _residual_is_telling(plan) and not tally.remaining:
        cut_off = plan.field is not None and plan.field.beyond_view
        found += find_large_residual(tally.relative_residual, cut_off)
    return [*found, *warn_of_repairs(tally.counts), *tally.findings]


def _residual_is_telling(plan: Plan) -> bool:
    """Whether the residual is what the data leave unexplained, and not of the user's making."""
    settings = plan.settings
    if not plan.needs.iterative or plan.extends_views:  # the exterior's detail is left over
        return False
    prior_weight = settings.has_prior and isinstance(settings.regparam, float)
    return settings.stop == "auto" and (settings.regparam == "auto" or prior_weight)
