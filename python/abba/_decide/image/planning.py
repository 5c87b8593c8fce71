"""Makes the decisions about an image in two stages: the plan, and then the strengths."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from abba._decide.image.denoising import with_noise
from abba._decide.image.grid import field_for, peak_if_within
from abba._decide.image.method import chosen_settings
from abba._decide.image.regularization import shared_regularization
from abba._decide.image.steps import takes_one_step
from abba._decide.image.strengths import Strengths
from abba._decide.image.support import mask_for
from abba._decide.image.trials import with_best_candidate
from abba._monitor import stage
from abba._reconstruct.methods.table import FA_GMRES, METHODS
from abba._reconstruct.planning.candidates import CANDIDATES, may_iterate
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.plan import Plan, grid_of, make_plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.windows import LENGTHS
from abba._reconstruct.sources.source import Source


def plan_for(request: Request, budget: Budget) -> Plan:
    """The plan. If the automatic denoising alone does not fit in memory, it is left out."""
    settings = chosen_settings(request)
    try:
        return plan_as_chosen(replace(request, settings=settings), budget)
    except MemoryError:
        if settings.denoise is None or request.settings.denoise != "auto":
            raise
        if request.settings.candidate in CANDIDATES:
            raise
    linear = replace(settings, denoise=None, candidate=None)
    return plan_as_chosen(replace(request, settings=linear), budget)


def plan_as_chosen(request: Request, budget: Budget) -> Plan:
    """The plan for settings that are all chosen, with the part of the grid that is solved for."""
    source, settings, grid = request.source, request.settings, grid_of(request)
    method = METHODS[settings.method]
    field = field_for(source, grid) if method.needs.within_view else None
    is_coupled = settings.coupling is not None and source.timeline is not None
    peak = None if is_coupled or source.is_section else peak_if_within(source.sample, grid.geometry)
    one_step = method is FA_GMRES and takes_one_step(settings, grid.geometry, field)
    one_step = one_step and not request.is_weighted
    mask = mask_for(request, grid)
    plan_with = partial(make_plan, request, method.needs, budget, field, peak, one_step)
    if may_iterate(settings.candidate, grid.geometry):
        lengths = LENGTHS if grid.geometry.ndim == 2 else LENGTHS[:1]
        for length in lengths:
            try:
                return plan_with(window=length)
            except MemoryError:
                if length == lengths[-1] and settings.candidate != "auto":
                    raise
    return replace(plan_with(), mask=mask)


def with_strengths(plan: Plan, source: Source, known: Strengths | None = None) -> Plan:
    """The plan with all that its slabs share. A few more rows may be read for that."""
    with stage("deciding", 1):
        if plan.settings.candidate is not None and known is None:
            return with_best_candidate(plan, source)
        if plan.settings.denoise is not None:
            return with_noise(plan, source, known)
        return replace(plan, shared=shared_regularization(plan, source, known))
