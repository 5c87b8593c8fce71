"""Decides which method serves a request."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._decide.image.settings import choose
from abba._reconstruct.methods.contract import Method, proximal_feature
from abba._reconstruct.methods.filtered import obstacles
from abba._reconstruct.methods.table import AB_GMRES, FA_GMRES, FISTA, named
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings


def chosen_settings(request: Request) -> Settings:
    """The settings with every choice made. A ValueError says why if the method cannot serve."""
    if _takes_total_variation(request):
        request = replace(request, settings=replace(request.settings, prior="tv"))
    method = named(request.settings.method) or automatic_method(request)
    if objection := method.objection(request):
        raise ValueError(objection)
    return replace(choose(request, method.needs), method=method.name)


def _takes_total_variation(request: Request) -> bool:
    """Whether constraints or a section come without a prior. Only this one sharpens their edges."""
    settings = request.settings
    is_left_open = settings.prior is None and settings.method == settings.regparam == "auto"
    if request.source.is_section and not settings.is_constrained:
        return is_left_open and settings.denoise == "auto" and not reasons_for_ab(request)
    return settings.is_constrained and is_left_open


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
    # Each of these changes the image of AB-GMRES in a way that the filtered methods do not share.
    options = {
        "restart": settings.restart is not None,
        "back": settings.back != "auto",
        "pad": settings.pad != "auto" and np.any(settings.pad),
    }
    given = [name for name, is_given in options.items() if is_given]
    return list(dict.fromkeys([*given, *obstacles(request)]))
