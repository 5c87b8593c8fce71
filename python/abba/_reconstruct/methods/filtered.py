"""The methods with a filtered back projector: FA-GMRES, and FISTA for a prior."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._diagnose.noise import NoiseGauge
from abba._operators import pair
from abba._operators.foreign import OperatorLike
from abba._operators.ramp import RampFilter
from abba._operators.sampling import Sampling
from abba._reconstruct.exterior import Exterior
from abba._reconstruct.penalties import Judgement, penalty_for
from abba._reconstruct.plan import Plan
from abba._reconstruct.problem import Backends, Problem
from abba._solvers import driver
from abba._solvers.host import Host
from abba._solvers.proximal import Proximal
from abba._solvers.result import Result
from abba._solvers.smoothing import Smoothing

_SHARED = 0.5  # of a single frame's weight, once its neighbours in time help to hold the noise down
_CHORD = 1.85  # a typical datum over a typical pixel, in radii of the image


class Judge:
    """What the data say about the weight of the penalty. It makes no projection."""

    def __init__(self, plan: Plan, rows: int) -> None:
        assert plan.field is not None
        self._settings = plan.settings
        self.sampling = sampling = Sampling(plan.grid.geometry)
        self.penalty = penalty_for(plan.settings, sampling, plan.field.beyond_view)
        self._gauge = NoiseGauge(sampling, rows)
        self._exterior = Exterior(sampling) if plan.field.cut_off else None

    def interior(self, b: Array) -> Array:
        return b if self._exterior is None else self._exterior.removed_from(b)

    def judge(self, b: Array, weights: Array | None, size: int, binned: int = 1) -> Judgement:
        """`b` is an `interior`, or some rows of one of `size` values before those are `binned`."""
        settings, sampling, full = self._settings, self.sampling, 1.0
        if weights is not None:
            shadow = np.maximum(b, 0) * (weights > 0)
            mass = shadow.sum(dtype=float)
            full = float(np.sum(shadow * weights, dtype=float) / mass if mass else weights.max())
        spectra = self._gauge.measure(b, trust(weights, full)).scaled(binned**-0.5)
        if settings.noise_norm and settings.has_prior and spectra.deviation:
            deviation = settings.noise_norm / math.sqrt(size)
            spectra = replace(spectra.scaled(deviation / spectra.deviation), roughness=deviation)
        level = Host().norm(b.ravel()) / (math.sqrt(b.size) * _CHORD * sampling.extent)
        level /= sampling.pixel
        given = settings.regparam
        share = _SHARED if settings.coupling and not callable(settings.prior) else 1
        regparam = (
            given if isinstance(given, float) else share * self.penalty.regparam(spectra, level)
        )
        return Judgement(regparam, spectra.deviation, level, full)


def trust(weights: Array | None, full: float) -> Array | None:
    """Weights are capped at a typical one within the object, so that F A stays near the identity.

    What the few better rays would add is worth less than the steps that they would cost.
    """
    return None if weights is None else np.minimum(weights / (full or 1), 1)


class Filtered:
    def __init__(self, plan: Plan) -> None:
        settings, grid, field = plan.settings, plan.grid, plan.field
        assert field is not None
        self._plan = plan
        self.judge = Judge(plan, 1)
        window = self.judge.penalty.window
        ramp = RampFilter(grid.geometry, window, tails=field.beyond_view, long=grid.long)
        self.A, self.B = pair(
            grid.geometry, "filtered", settings.engine, settings.device or "cpu", ramp
        )
        self.support = np.broadcast_to(field.support, grid.geometry.image_shape).astype(
            np.float32, "C"
        )

    @cached_property
    def _backend(self) -> Backends:
        return Backends(self._plan, self.A, self.B, support=self.support)

    def solve(self, problem: Problem) -> Result:
        plan, b = self._plan, self.judge.interior(problem.b)
        judgement = plan.judgement or self.judge.judge(b, problem.weights, b.size)
        weights = trust(problem.weights, judgement.full_weight)
        weights = None if weights is None or weights.min() > 0.999 else weights
        shaping = self.judge.penalty.shaping(judgement, self.support, weights is not None)
        x0 = problem.x0
        if x0 is not None:
            x0 = np.pad(x0, [(p, p) for p in plan.grid.pad], "edge")
        elif weights is not None:  # what only the doubtful rays see would take long to appear
            x0 = self.support * (self.B @ b)
            if isinstance(shaping, Smoothing):
                shaping = replace(shaping, anchored=False)
        result = self.run(
            problem.A, problem.B, replace(problem, b=b, weights=weights, x0=x0), shaping
        )
        result = replace(result, noise_norm=judgement.deviation * math.sqrt(b.size))
        if b is problem.b:
            return result
        share = Host().norm(b.ravel()) / (Host().norm(problem.b.ravel()) or 1)
        return replace(result, relative_residual=share * result.relative_residual)

    def run(
        self, A: OperatorLike, F: OperatorLike, problem: Problem, shaping: Smoothing | Proximal
    ) -> Result:
        """`problem.weights` are those of `trust`."""
        if isinstance(shaping, Proximal):
            shaping = replace(shaping, model=problem.model)
        return driver.solve(
            self._backend(problem),
            self._plan.settings.method,
            self._plan.solver_options,
            A,
            F,
            problem.b,
            shaping=shaping,
            roots=None if problem.weights is None else np.sqrt(problem.weights),
            x0=problem.x0,
            x_true=problem.x_true,
            callback=problem.watch,
        )
