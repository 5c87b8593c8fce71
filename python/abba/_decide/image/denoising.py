"""Decides once for a denoised image how strongly to regularize, and what its noise will be."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from abba._blocks import on_threads
from abba._decide.image.part import around_the_middle
from abba._decide.image.regularization import WIDE_PLATE, is_wide_plate
from abba._decide.image.steps import choose_steps, with_a_coarser_copy
from abba._decide.image.strengths import Strengths
from abba._denoise.design import SLICE, Design, NoiseSpectrum, design_for
from abba._diagnose.noise.rays import FEWEST_ROWS, measure_ray_noise, measure_ray_noise_across_rows
from abba._diagnose.noise.related_rows import rows_are_related
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import RayNoise, ViewFilter
from abba._reconstruct.denoising.noise_rows import NoiseRows
from abba._reconstruct.denoising.response import Response
from abba._reconstruct.methods.filtered import Filtered
from abba._reconstruct.methods.smoothing_weight import ALIASING
from abba._reconstruct.methods.table import method_of
from abba._reconstruct.planning.candidates import DENOISED, Denoised, has_few_views
from abba._reconstruct.planning.decided import ImageNoise, Regularization
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sources.source import Source
from abba._solvers.host import norm_of

_SHARPEST = 0.025  # the weight of the penalty where there is no noise
_UNMEASURED = 0.7  # of the strength, if the noise can only be guessed
_ROWS = 16  # in whose differences the noise of few views is measured
_DISC = 9 * math.pi**3 / 256  # a disc's value over (∫ b²)² / (∫ b)³, for its view b


def with_noise(plan: Plan, source: Source, known: Strengths | None) -> Plan:
    """The plan, with the regularization that all slices share and with their noise."""
    return NoiseModel(plan, source, may_improve=False, known=known).plan_for(DENOISED[0])


class NoiseModel:
    """The noise of a scan's rays, and what becomes of it in each denoised candidate.

    `may_improve` allows the later choices, such as to measure the noise of few views across rows.
    An explicit `denoise` goes without them, as its image must stay what it was.
    """

    def __init__(
        self, plan: Plan, source: Source, may_improve: bool, known: Strengths | None = None
    ) -> None:
        self._plan, self._source, self._known = plan, source, known
        self._may_improve = may_improve
        self._rows, self._sampling = NoiseRows(source, plan.counted), Sampling(plan.grid.geometry)
        view_filter = ViewFilter(self._sampling)
        self.rays = measure_ray_noise(view_filter, self._rows.groups)
        self._has_clean_band = self.rays.measured
        is_doubtful = not self.rays.measured or has_few_views(plan.grid.geometry)
        if may_improve and is_doubtful and self._rows.count >= FEWEST_ROWS:
            rows = self._rows.read(around_the_middle(source, self._rows.count, _ROWS)).data
            self.rays = measure_ray_noise_across_rows(view_filter, rows, self.rays.measured)
        if not self._sampling.is_circular:  # its image has no map of levels, so all rays are alike
            power = self.level * self.rays.power
            self.rays = replace(self.rays, power=power, growth=0.0, clean_power=0.0)
        self.design = _choose_design(source, self._rows, self.rays)
        self._solves: dict[float, tuple[Plan, Response]] = {}

    @property
    def level(self) -> float:
        """The variance of a ray through the object, over that of one through air."""
        views = self._rows.some_views
        shadow = np.abs(views, dtype=float)
        return float(np.sum(shadow * self.rays.growth_at(views)) / (shadow.sum() or 1))

    @property
    def object_value(self) -> float:
        """A typical value within the object, even if that fills little of the image."""
        rows = self._source.sample.swapaxes(0, 1)
        spacing = self._sampling.column * self._sampling.pixel
        masses = on_threads(lambda row: abs(row).sum(dtype=float) / len(row), [*rows], True)
        row = int(np.argmax(masses))
        squares = norm_of(rows[row]) ** 2 / len(rows[row])
        as_a_disc = _DISC * squares**2 / (masses[row] ** 3 or 1) / spacing
        return max(float(as_a_disc), self._estimate.pixel_value)

    @cached_property
    def _estimate(self) -> Regularization:
        method = method_of(self._plan)
        assert isinstance(method, Filtered)
        return method.estimate(self._plan, self._rows.joined, self._rows.weights)

    def plan_for(self, candidate: Denoised) -> Plan:
        """The plan that solves and denoises as this candidate does."""
        if candidate.smoothing not in self._solves:
            self._solves[candidate.smoothing] = self._with_one_scale(candidate.smoothing)
        plan, response = self._solves[candidate.smoothing]
        if candidate.scales == 1:
            return plan
        assert plan.noise is not None and plan.shared is not None
        probes = response.probes(plan.noise.steps, plan.shared.one_step, self.design, broad=True)
        spectrum = NoiseSpectrum.of(probes.noise, self.design, candidate.scales)
        return replace(plan, noise=replace(plan.noise, spectrum=spectrum), probes=probes)

    def _with_one_scale(self, smoothing: float) -> tuple[Plan, Response]:
        plan, known, shared = self._plan, self._known, self._estimate
        assert isinstance(plan.settings.denoise, float)
        if known:
            shared = replace(shared, regparam=known.regparam)
        elif plan.settings.regparam == "auto" and self._has_clean_band:
            shared = replace(
                shared, regparam=sharpened(shared.regparam, self._sampling, self.design)
            )
        if smoothing:
            more = self._sampling.unit_regparam * math.sqrt(smoothing)
            shared = replace(shared, regparam=math.hypot(shared.regparam, more))

        response = self._rows.response(plan, shared, self.rays)
        steps, one_step = choose_steps(plan, response, self._source.smoothed, self._may_improve)
        one_step = known.one_step if known else one_step
        # A volume's own solve shows when it has settled, but each slice of a stack must stop alike.
        # Weights call for more steps than the small copy, which has none, can tell.
        if is_fixed := plan.grid.geometry.ndim == 2 and not plan.weighted:
            steps = (known and known.steps) or steps
        elif is_fixed := is_wide_plate(plan):
            steps = WIDE_PLATE
        shared = replace(shared, steps=steps if is_fixed else None, one_step=one_step)
        if one_step and self._may_improve:
            shared = with_a_coarser_copy(shared, plan.grid.geometry)

        probes = response.probes(steps, one_step, self.design)
        strength = plan.settings.denoise * (1 if self.rays.measured else _UNMEASURED)
        noise = ImageNoise(self.rays, NoiseSpectrum.of(probes.noise, self.design), strength, steps)
        return replace(plan, shared=shared, noise=noise, probes=probes), response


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
