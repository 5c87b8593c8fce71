"""Which method serves a request, and the plan that follows."""

from __future__ import annotations

from dataclasses import replace

from abba._compat.options import options_that_mean_ab
from abba._reconstruct.methods.contract import Method, proximal_feature
from abba._reconstruct.methods.filtered import obstacles
from abba._reconstruct.methods.table import AB_GMRES, FA_GMRES, FISTA, METHODS, named
from abba._reconstruct.planning.choices import choose
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.plan import Plan, make_plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings


def plan_for(request: Request, budget: Budget) -> Plan:
    """The plan. If the automatic denoising alone does not fit in memory, it is left out."""
    settings = chosen_settings(request)
    needs = METHODS[settings.method].needs
    try:
        return make_plan(replace(request, settings=settings), needs, budget)
    except MemoryError:
        if settings.denoise is None or request.settings.denoise != "auto":
            raise
    return make_plan(replace(request, settings=replace(settings, denoise=None)), needs, budget)


def chosen_settings(request: Request) -> Settings:
    """The settings with every choice made. A ValueError says why if the method cannot serve."""
    method = named(request.settings.method) or automatic_method(request)
    if objection := method.objection(request):
        raise ValueError(objection)
    return replace(choose(request, method.needs), method=method.name)


def method_of(plan: Plan) -> Method:
    return METHODS[plan.settings.method]


def automatic_method(request: Request) -> Method:
    """The method that "auto" stands for."""
    if proximal_feature(request):
        return FISTA
    return AB_GMRES if reasons_for_ab(request) else usual_method(request.settings)


def usual_method(settings: Settings) -> Method:
    return FISTA if settings.has_prior else FA_GMRES


def reasons_for_ab(request: Request) -> list[str]:
    """What keeps "auto" from the `usual_method`, named as `obstacles` names it."""
    settings = request.settings
    options = options_that_mean_ab(settings.restart, settings.back, settings.pad)
    return list(dict.fromkeys([*options, *obstacles(request)]))
