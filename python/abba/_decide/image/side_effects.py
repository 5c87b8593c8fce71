"""Findings about options that changed the method, or that have no effect under it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from abba._decide.image.method import reasons_for_ab, usual_method
from abba._decide.image.settings import WINDOW, denoising_obstacle
from abba._findings import Finding, Kind
from abba._reconstruct.methods.filtered import in_words
from abba._reconstruct.methods.table import AB_GMRES, method_of, named
from abba._reconstruct.planning.candidates import DENOISED
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._solvers.diagnostics import PENALIZED_FROM_X0, is_anchored

# Where an option does have an effect, if that is not with every iterative method.
_USES = {
    "window": "method='fbp', and back='filtered' under the paper's methods",
    "tau": "regparam='dp' and stop='dp'",
    "noise_norm": "regparam='dp', stop='dp' and the priors",
    "tol": "the iterative methods under stop='auto' or 'rns'",
    "candidate": "the default, with regparam, stop, maxiter and tol left alone",
    "restart": "the methods that hold a Krylov basis",
    "engine": "2D parallel and fan beams",
}


def _switched(method: str, usual: str, because: str, remedy: str, **_: object) -> str:
    return f"the method is {method}, and not the faster {usual}, because of {because}; {remedy}"


def _ignored(option: str, value: object, method: str, remedy: str) -> str:
    given = option if value is True else f"{option}={value!r}"
    return f"{given} has no effect on this run of {method}; {remedy}"


_CONFIRM = "pass method='ab' (--method ab) to confirm it"
METHOD_SWITCHED = Kind("method-switched", _switched, f"leave that out, or {_CONFIRM}", "hint")
METHOD_NEEDED = Kind("method-needed", _switched, _CONFIRM, "note")
OPTION_IGNORED = Kind(
    "option-ignored",
    _ignored,
    lambda option, **_: f"it is for {_USES.get(option, 'the iterative methods')}",
    "hint",
)
NOT_DENOISED = Kind(
    "not-denoised",
    "the image is not denoised, because of {because}",
    "pass denoise=None to confirm it",
    "note",
)


def side_effects(asked: Request, plan: Plan) -> Iterator[Finding]:
    """What the user's options did, or failed to do, beyond what their names say."""
    method, settings = method_of(plan), asked.settings
    is_linear = plan.settings.denoise is None and not plan.settings.has_prior
    if method is AB_GMRES and not named(settings.method) and (reasons := reasons_for_ab(asked)):
        # Neither the kind of scan nor padding on request is a cause for a warning.
        kind = METHOD_NEEDED if set(reasons) <= {"geometry", "pad"} else METHOD_SWITCHED
        because = " and ".join(in_words(reason, settings) for reason in reasons)
        usual = usual_method(settings).title
        yield kind(method=method.title, usual=usual, reasons=reasons, because=because)
    elif settings.denoise == "auto" and asked.leaves_all_to_abba and is_linear:
        otherwise = "the memory limit, or the way in which the run began"
        yield NOT_DENOISED(because=denoising_obstacle(asked, plan.needs) or otherwise)
    ignored = method.ignored_options(plan.settings)
    if asked.has_x0 and is_anchored(plan.settings) and "x0" not in ignored:
        yield PENALIZED_FROM_X0(regparam=settings.regparam)
    if (
        settings.engine == "fourier" != plan.settings.engine
    ):  # on a GPU, for a scan that it does not suit
        ignored.add("engine")
    # Every default image has the first candidate at least, so its settings say nothing by it.
    if plan.settings.candidate is None and settings.candidate not in (None, DENOISED[0].name):
        ignored.add("candidate")
    for option, value in _given(asked).items():
        if option in ignored:
            yield OPTION_IGNORED(option=option, value=value, method=method.title)


def _given(asked: Request) -> dict[str, object]:
    """The options that are not at their defaults. An array is given as True."""
    settings = asked.settings
    given = {
        name: getattr(settings, name)
        for name, default, _ in Settings.declared()
        if getattr(settings, name) != default
    }
    # Stored settings name the method, and hold these two values whether they were used or not.
    if named(settings.method) and settings.window == WINDOW:
        del given["window"]
    if settings.pad != "auto" and not np.any(settings.pad):
        del given["pad"]
    arrays = {"x0": asked.has_x0, "x_true": asked.has_x_true}
    return given | {name: True for name, is_given in arrays.items() if is_given}
