"""What stands behind each "auto" of the settings."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._device import cuda
from abba._geometry import Geometry
from abba._operators import fastest_engine
from abba._operators.sampling import is_circular
from abba._reconstruct.grid import choose_grid
from abba._reconstruct.settings import Settings
from abba._reconstruct.source import Source
from abba._solvers.stage import FILTERED

COUPLING = 3.0  # a frame differs less from the next than a pixel does from its neighbour
_OPAQUE = 4.0  # attenuation; if some rays have more, their counts are worth the steps they cost
_SOME = 99.8  # the percentile of the rays that must be that opaque


def choose(source: Source, settings: Settings, remote: bool) -> Settings:
    """A choice in place of each "auto" that is not a rule of the solver."""
    method = _choose_method(settings, source)
    return replace(
        settings,
        method=method,
        back=_choose_back(settings, method),
        device=_choose_device(settings.device or "cpu", remote),
        engine=_choose_engine(settings, method, source.geometry),
        pad=choose_grid(source, settings.pad, method).pad,
        weights=_choose_weights(settings, method, source),
        coupling=_choose_coupling(settings, method, source),
    )


def _choose_method(settings: Settings, source: Source) -> str:
    method = settings.method
    if method == "fbp" and (settings.has_prior or settings.back not in ("auto", "filtered")):
        raise ValueError("method='fbp' takes no prior, nonneg or other back projector")
    timeline = source.timeline
    geometries = (
        set(timeline.geometries) if timeline and not timeline.as_rows else {source.geometry}
    )
    obstacle = next(filter(None, (_obstacle(settings, each) for each in geometries)), None)
    for needs_fista, what in (
        (callable(settings.prior), "a denoiser"),
        (timeline and (not timeline.as_rows or isinstance(settings.coupling, float)), "a series"),
    ):
        if needs_fista and (obstacle or method not in ("auto", "fista")):
            raise ValueError(f"{what} cannot be used with {obstacle or f'method={method!r}'}")
        if needs_fista:
            return "fista"
    if method == "fa" and settings.has_prior:
        obstacle = "a prior or nonneg"
    if method in FILTERED and obstacle:
        raise ValueError(f"method={method!r} cannot be used with {obstacle}; use method='auto'")
    if method != "auto":
        return method
    # With AB-GMRES these three change the image in ways that the filtered methods do not share.
    padded = settings.pad != "auto" and np.any(settings.pad)
    if obstacle or padded or settings.restart or settings.back != "auto":
        return "ab"
    return "fista" if settings.has_prior else "fa"


def _choose_weights(settings: Settings, method: str, source: Source) -> str | None:
    if method == "fbp" and (source.weighted or settings.weights == "counts"):
        raise ValueError("method='fbp' takes no weights")
    if settings.weights == "counts" and not source.has_counts:
        raise ValueError("weights='counts' needs a scan of intensities, but these are attenuation")
    if settings.weights != "auto":
        return settings.weights
    helps = method == "fista" and source.has_counts and not source.weighted
    return "counts" if helps and np.percentile(source.sample, _SOME) > _OPAQUE else None


def _choose_coupling(settings: Settings, method: str, source: Source) -> float | None:
    timeline, given = source.timeline, settings.coupling
    if timeline is None and isinstance(given, float):
        raise ValueError("coupling needs a series: a file of frames in time, or --frame-views")
    if timeline is None or method != "fista":
        return None
    if timeline.as_rows and (given is None or (given == "auto" and settings.prior != "tv")):
        return None
    if given != "auto":
        return float(given or 0)
    # Time keeps its share of the squared gradient beside a third axis of space.
    return COUPLING * math.sqrt((len(source.image_shape) - 1) / 2)


def _obstacle(settings: Settings, geometry: Geometry) -> str | None:
    """What only the paper's methods can do."""
    for name, fits in (
        ("regparam", settings.regparam == "auto" or isinstance(settings.regparam, float)),
        ("stop", settings.stop in ("auto", None)),
        ("back", settings.back in ("auto", "filtered")),
    ):
        if not fits:
            return f"{name}={getattr(settings, name)!r}"
    return None if is_circular(geometry) else "a scan that is tiny or does not circle the z axis"


def _choose_engine(settings: Settings, method: str, geometry: Geometry) -> str:
    if settings.engine != "auto":
        return settings.engine
    # The paper's methods fit the finest detail, where the engines differ.
    return (
        fastest_engine(geometry) if method in (*FILTERED, "fbp") and settings.on_cpu else "native"
    )


def _choose_back(settings: Settings, method: str) -> str:
    if settings.back != "auto":
        return settings.back
    if method in (*FILTERED, "fbp"):
        return "filtered"
    return "transpose" if method in ("lsqr", "lsmr") and settings.on_cpu else "pixel"


def _choose_device(device: str, remote: bool) -> str:
    return device if device == "cpu" or remote else f"cuda:{cuda.usable_index(device)}"
