"""What stands behind each "auto" of the settings, once the method is known."""

from __future__ import annotations

import math
from dataclasses import replace

from abba._decide.image.grid import choose_pad
from abba._diagnose.noise.opaque_rays import has_opaque_rays
from abba._operators import fastest_engine, fourier
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings, usable_device

COUPLING = 3.0  # a frame differs less from the next than a pixel does from its neighbour
WINDOW = "hann"


def choose(request: Request, needs: Needs) -> Settings:
    """The settings with a choice in place of each "auto" that is not a rule of the solver."""
    settings = request.settings
    fits_L = request.L is not None and settings.pad == "auto"
    pad = 0 if fits_L else settings.pad
    denoise = _choose_denoise(request, needs)
    return replace(
        settings,
        back=_choose_back(settings, needs),
        window=WINDOW if settings.window == "auto" else settings.window,
        device=usable_device(settings.device or "cpu", request.remote),
        engine=_choose_engine(request, needs),
        pad=choose_pad(request.source, pad, needs),
        denoise=denoise,
        candidate=_choose_candidate(request, denoise),
        weights=_choose_weights(request, needs),
        coupling=_choose_coupling(request, needs),
    )


def denoising_obstacle(request: Request, needs: Needs) -> str | None:
    """What keeps this request's image from being denoised, in words, or None."""
    if not needs.denoisable:
        return "a series whose frames are coupled" if request.is_series else "this method"
    return "x0" if request.has_x0 else None


def _choose_denoise(request: Request, needs: Needs) -> float | None:
    given, obstacle = request.settings.denoise, denoising_obstacle(request, needs)
    if isinstance(given, str):
        return 1.0 if request.leaves_all_to_abba and not obstacle else None
    if given is not None and obstacle:
        raise ValueError(
            f"denoise={given:g} cannot be used with {obstacle}; it needs FA-GMRES without x0, "
            "and abba.denoise takes any image with a sample of its noise"
        )
    return given


def _choose_candidate(request: Request, denoise: float | None) -> str | None:
    """The candidate's name, or None for FA-GMRES as it is set. "auto" is left for the trials.

    Other options overrule a name, so that a program can change any of a result's settings.
    """
    settings, usual = request.settings, Settings()
    own_rules = ("regparam", "stop", "maxiter", "tol")
    if denoise is None or any(
        getattr(settings, name) != getattr(usual, name) for name in own_rules
    ):
        return None
    if settings.candidate == "auto" and not (settings.denoise == settings.method == "auto"):
        return None
    return settings.candidate


def _choose_weights(request: Request, needs: Needs) -> str | None:
    source, given = request.source, request.settings.weights
    if given == "counts" and not source.has_counts:
        raise ValueError("weights='counts' needs a scan of intensities, but these are attenuation")
    if given != "auto":
        return given
    can_help = needs.gains_from_counts and source.has_counts and not source.weighted
    return "counts" if can_help and has_opaque_rays(source.sample) else None


def _choose_coupling(request: Request, needs: Needs) -> float | None:
    source, given = request.source, request.settings.coupling
    timeline = source.timeline
    if timeline is None and isinstance(given, float):
        raise ValueError("coupling needs a series: a file of frames in time, or --frame-views")
    has_images = request.has_x0 or request.has_x_true  # these are about frames that stand alone
    given = None if has_images and given == "auto" else given
    if timeline is None or not needs.couples_frames:
        return None
    if timeline.as_rows and (given is None or (given == "auto" and request.settings.prior != "tv")):
        return None
    if has_images:
        raise ValueError("x0 and x_true cannot be used for a series with coupled frames")
    if given != "auto":
        return float(given or 0)
    # Time keeps its share of the squared gradient beside a third axis of space.
    return COUPLING * math.sqrt((len(source.image_shape) - 1) / 2)


def _choose_engine(request: Request, needs: Needs) -> str:
    settings = request.settings
    if settings.engine != "auto":
        is_ignored = not settings.on_cpu and not fourier.suits(request.source.geometry)
        return "native" if settings.engine == "fourier" and is_ignored else settings.engine
    return fastest_engine(request.source.geometry) if needs.fastest_engine else "native"


def _choose_back(settings: Settings, needs: Needs) -> str:
    if settings.back != "auto":
        return settings.back
    lacks_transpose = needs.back == "transpose" and not settings.on_cpu
    return "pixel" if lacks_transpose else needs.back
