"""Chooses the default's image: each candidate predicts views that were left out of its solve.

The candidates are tried from the weakest on, and a stronger one only while they get better. Of two
that predict about equally well, the weaker is taken, as it dims less.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._corrections.block import Counts
from abba._decide.image.denoising import NoiseModel
from abba._decide.image.iteration import Disturbance, IteratedPart, steps_for
from abba._decide.image.part import FEWEST_VIEWS, Part
from abba._denoise.compiled import denoised
from abba._denoise.design import VOLUME
from abba._operators.sampling import Sampling
from abba._reconstruct.methods.few_views import has_negative_rays
from abba._reconstruct.methods.fista import harmful_deviation
from abba._reconstruct.planning.candidates import (
    CANDIDATES,
    DENOISED,
    ITERATED,
    SCALES,
    Candidate,
    Denoised,
    Iterated,
    lacks_a_wedge,
)
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.sources.source import Reading, Source
from abba._solvers.result import Trial

# Of a stronger candidate's change to the left-out views. At a half, the two would predict equally
# well. But the trials have fewer views and more noise than the scan, which favours the stronger.
_CONFIRMED = 0.9
# Of the misfit. A left-out view lies in a gap of twice the usual width, where streaks are at their
# worst. That flatters total variation, so more of it must win by this much too.
_FLATTERED = 0.02
_CONTRADICTED = 0.02  # of the misfit; a prior that is true adds less to it
# The noise that the finest scale leaves, over the object's value. Below it, coarser scales would
# only dim faint grains in an image that is clear already.
_NOISY = 0.02


def with_best_candidate(plan: Plan, source: Source) -> Plan:
    """The plan that carries out the candidate that the user has named, or else the best one."""
    return replace(_chosen(plan.for_trials(), source), division=plan.division)


def _chosen(plan: Plan, source: Source) -> Plan:
    trials = _Trials(plan, source)
    if named := CANDIDATES.get(plan.settings.candidate or ""):
        return trials.carried_out(named)
    denoised, iterated = trials.candidates()
    if len(denoised) == 1 and not iterated:
        return trials.carried_out(denoised[0])
    best = trials.climb(denoised, denoised[0])
    if iterated:
        signed = [each.signed() for each in iterated]
        ladder = iterated if trials.allow_clipping(iterated[0]) else signed
        best = trials.climb(ladder, ladder[0] if trials.fills_a_wedge(ladder[0], best) else best)
    record = tuple(Trial(each.name, trials.misfit(each), each == best) for each in trials.tried)
    return replace(trials.carried_out(best), trials=record)


class _Trials:
    """The solves of one scan's part. Each is made when it is first needed."""

    def __init__(self, plan: Plan, source: Source) -> None:
        self._plan, self._source = plan, source
        self._noise = NoiseModel(plan, source, may_improve=True)
        self.tried: dict[Candidate, Array] = {}  # their residuals in the left-out views
        self._plans: dict[Denoised, Plan] = {}
        self._solved: dict[float, Slab] = {}  # FA-GMRES's images, by their λ
        self._images: dict[Iterated, Array] = {}

    def candidates(self) -> tuple[Sequence[Denoised], Sequence[Iterated]]:
        """Those that are worth a trial on this scan."""
        if len(self._plan.grid.geometry.vectors) < FEWEST_VIEWS or not self._source.sample.any():
            return DENOISED[:1], ()
        return DENOISED if self._is_noisy else DENOISED[:1], ITERATED * self._plan.may_iterate

    def allow_clipping(self, candidate: Iterated) -> bool:
        """Whether the image is better for being held at or above zero, as this candidate is."""
        if has_negative_rays(self._part.data, self._noise.rays.deviation):
            return False
        signed = candidate.signed()
        return self.fills_a_wedge(candidate, signed) or self.beats(candidate, signed)

    def fills_a_wedge(self, candidate: Iterated, other: Candidate) -> bool:
        """Whether a wedge is missing, and the candidate predicts about as well as the other.

        What it gains in the wedge shows in no view, so there it only must not be contradicted.
        """
        if not lacks_a_wedge(Sampling(self._plan.grid.geometry)):
            return False
        return self.misfit(candidate) < (1 + _CONTRADICTED) * self.misfit(other)

    def climb(self, ladder: Sequence[Candidate], best: Candidate) -> Candidate:
        """The best candidate, once these are tried in turn until one is worse than the last."""
        least = np.inf
        for candidate in ladder:
            if not self.misfit(candidate) < least:
                break
            least = self.misfit(candidate)
            margin = _FLATTERED if isinstance(candidate, Iterated) else 0
            if least < (1 - margin) * self.misfit(best) and self.beats(candidate, best):
                best = candidate
        return best

    def beats(self, stronger: Candidate, weaker: Candidate) -> bool:
        """Whether the left-out views confirm nearly all that the stronger candidate changes."""
        residual = self._residual(weaker)
        change = residual - self._residual(stronger)
        return bool(np.vdot(change, residual).real > _CONFIRMED * np.vdot(change, change).real)

    def misfit(self, candidate: Candidate) -> float:
        """The candidate's misfit on the views that are left out."""
        return float(np.linalg.norm(self._residual(candidate)))

    def _residual(self, candidate: Candidate) -> Array:
        if candidate not in self.tried:
            if isinstance(candidate, Denoised):
                image = self._denoised(candidate)
            else:
                image = self._iterated(candidate)
            self.tried[candidate] = self._halves[1].residual(image)
        return self.tried[candidate]

    def carried_out(self, candidate: Candidate) -> Plan:
        """The plan that makes this candidate's image of the whole scan."""
        settings = replace(self._plan.settings, candidate=candidate.name)
        if isinstance(candidate, Denoised):
            return replace(self._plan_of(candidate), settings=settings)
        first = self._plan_of(DENOISED[0])
        quality = self._on_used_views.quality(candidate, self._iterated(candidate))
        iteration = self._iterating(self._part).iteration(candidate, self._plan.division.window)
        iteration = replace(iteration, quality=quality)
        return replace(self._plan, settings=settings, shared=first.shared, iteration=iteration)

    @cached_property
    def _part(self) -> Part:
        return Part.of(self._plan, self._source)

    @cached_property
    def _halves(self) -> tuple[Part, Part]:
        """The part with the views that are used, and with those that are left out."""
        if len(self._part.data) < FEWEST_VIEWS:  # a candidate was named, so none is left out
            return self._part, self._part
        return self._part.split()

    def _plan_of(self, candidate: Denoised) -> Plan:
        if candidate not in self._plans:
            self._plans[candidate] = self._noise.plan_for(candidate)
        return self._plans[candidate]

    @property
    def _is_noisy(self) -> bool:
        return self._noisiness > 1

    @cached_property
    def _noisiness(self) -> float:
        """The noise that blocks cannot reach, which is that of their means, over `_NOISY`."""
        noise = self._plan_of(DENOISED[0]).noise
        assert noise is not None
        spectrum, block = noise.spectrum, np.prod(VOLUME.block)
        left = spectrum.deviation * np.sqrt(spectrum.variances[0, 0, 0] / block * self._noise.level)
        return float(left / (_NOISY * self._noise.object_value or 1))

    def _denoised(self, candidate: Denoised) -> Array:
        """The candidate's image from the views that are used."""
        whole, part = self._plan_of(candidate), self._halves[0]
        assert whole.shared is not None and whole.noise is not None and whole.field is not None
        regparam = whole.shared.regparam
        if regparam not in self._solved:
            own, all_views = (Sampling(each.plan.grid.geometry) for each in (part, self._part))
            shared = replace(
                whole.shared, regparam=regparam * own.unit_regparam / all_views.unit_regparam
            )
            solver = SlabSolver(replace(part.plan, shared=shared, noise=whole.noise))
            reading = Reading(part.data, Counts(), part.weights)
            self._solved[regparam] = solver.solve(
                range(part.data.shape[1]), lambda: reading, Extras()
            )
        slab = self._solved[regparam]
        assert slab.levels is not None
        image = slab.x.reshape(-1, *slab.x.shape[-2:])
        spectrum = whole.noise.spectrum.times(whole.noise.strength / np.sqrt(part.share))
        support = whole.field.support.astype(np.float32)
        return denoised(list(image), range(len(image)), spectrum, list(slab.levels), support)

    def _iterated(self, candidate: Iterated) -> Array:
        if candidate not in self._images:
            self._images[candidate] = self._on_used_views.image(candidate)
        return self._images[candidate]

    @cached_property
    def _on_used_views(self) -> IteratedPart:
        return self._iterating(self._halves[0])

    def _iterating(self, part: Part) -> IteratedPart:
        plan, sampling = self._plan_of(DENOISED[0]), Sampling(self._plan.grid.geometry)
        assert plan.shared is not None and isinstance(plan.settings.denoise, float)
        disturbance = Disturbance(
            self._noise.rays,
            self._harmful,
            self._noise.design,
            SCALES if self._is_noisy else 1,
            plan.settings.denoise,
        )
        return IteratedPart(part, plan.shared, disturbance, steps_for(sampling, self._noisiness))

    @cached_property
    def _harmful(self) -> float:
        part = self._part
        return harmful_deviation(Sampling(part.plan.grid.geometry), part.data)
