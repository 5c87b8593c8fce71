"""Decides once for a denoised image how strongly to regularize, and what its noise will be."""

from __future__ import annotations

import math
from dataclasses import replace

from abba._decide.image.steps import choose_steps
from abba._decide.image.strengths import Strengths
from abba._denoise.design import SLICE, Design, NoiseSpectrum, design_for
from abba._diagnose.noise.rays import measure_ray_noise
from abba._diagnose.noise.related_rows import rows_are_related
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import RayNoise, ViewFilter
from abba._reconstruct.denoising.noise_rows import NoiseRows
from abba._reconstruct.methods.filtered import Filtered
from abba._reconstruct.methods.smoothing_weight import ALIASING
from abba._reconstruct.methods.table import method_of
from abba._reconstruct.planning.decided import ImageNoise
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sources.source import Source

_SHARPEST = 0.025  # the weight of the penalty where there is no noise
_UNMEASURED = 0.7  # of the strength, if the noise can only be guessed


def with_noise(plan: Plan, source: Source, known: Strengths | None) -> Plan:
    """The plan, with the regularization that all slices share and with their noise."""
    method, geometry = method_of(plan), plan.grid.geometry
    assert isinstance(method, Filtered) and isinstance(plan.settings.denoise, float)
    rows, sampling = NoiseRows(source), Sampling(geometry)
    rays = measure_ray_noise(ViewFilter(sampling), rows.groups)
    design = _choose_design(source, rows, rays)

    shared = method.estimate(plan, rows.joined, None)
    if known:
        shared = replace(shared, regparam=known.regparam)
    elif plan.settings.regparam == "auto" and rays.measured:
        shared = replace(shared, regparam=sharpened(shared.regparam, sampling, design))

    response = rows.response(plan, shared, rays)
    steps, one_step = choose_steps(plan, response, source.smoothed)
    one_step = known.one_step if known else one_step
    # A volume's own solve shows when it has settled, but each slice of a stack must stop alike.
    if is_stack := geometry.ndim == 2:
        steps = (known and known.steps) or steps
    shared = replace(shared, steps=steps if is_stack else None, one_step=one_step)

    probes = response.probes(steps, one_step, design)
    strength = plan.settings.denoise * (1 if rays.measured else _UNMEASURED)
    noise = ImageNoise(rays, NoiseSpectrum.of(probes.noise, design), strength, steps)
    return replace(plan, shared=shared, noise=noise, probes=probes)


def _choose_design(source: Source, rows: NoiseRows, rays: RayNoise) -> Design:
    """The deepest blocks that the image allows, unless its slices are unrelated."""
    if source.geometry.ndim == 2 and source.slices > 1:
        noise_power = float(rays.growth_at(rows.some_views).mean()) * rays.power
        if not rows_are_related(rows.groups, noise_power):
            return SLICE
    return design_for(source.slices)


def sharpened(regparam: float, sampling: Sampling, design: Design) -> float:
    """The λ of an image that will be denoised, from that of a linear one.

    Its weight has a part that holds back aliasing, which stays, and a part for the noise.
    """
    for_noise = (regparam / sampling.unit_regparam) ** 2 - ALIASING
    return sampling.unit_regparam * math.sqrt(_SHARPEST + design.solver_share * for_noise)
