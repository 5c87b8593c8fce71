"""What FA-GMRES and FISTA share: a filtered back projector F, and a solve within the field."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from abba._checks import Array
from abba._operators import pair
from abba._operators.blocks import Blocks
from abba._operators.foreign import OperatorLike
from abba._operators.ramp import RampFilter, Window
from abba._operators.sampling import Sampling
from abba._reconstruct.methods.backends import Backends
from abba._reconstruct.methods.contract import DeviceProblem, Method, Problem
from abba._reconstruct.methods.contradiction import Solved, with_contradictions
from abba._reconstruct.methods.exterior import Exterior
from abba._reconstruct.methods.regularizer import Estimator, Regularizer, capped
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.grid import Field
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._solvers import driver
from abba._solvers.algorithms import FISTA
from abba._solvers.host import norm_of
from abba._solvers.penalty import Penalty
from abba._solvers.result import Result
from abba._solvers.stage import Smoothing
from abba._solvers.system import System
from abba._solvers.watcher import Watcher

_OVERHEAD = 1.6  # a solve's time over that of its projections
_SECTION = 30  # steps of FISTA, that a flat section takes at most


def obstacles(request: Request) -> list[str]:
    """The options that only the paper's methods can serve, by name, and "geometry" likewise."""
    settings = request.settings
    fits = {
        "regparam": settings.regparam == "auto" or isinstance(settings.regparam, float),
        "stop": settings.stop in ("auto", None),
        "back": settings.back in ("auto", "filtered"),
        "L": request.L is None,
        "geometry": request.has_fbp,
    }
    return [name for name, fit in fits.items() if not fit]


def in_words(obstacle: str, settings: Settings) -> str:
    """Such as "regparam='gcv'"."""
    if obstacle == "geometry":
        return "a scan that is tiny or does not circle the z axis"
    if obstacle == "regparam" and callable(settings.regparam):
        return "a function as regparam"
    return obstacle if obstacle == "L" else f"{obstacle}={getattr(settings, obstacle)!r}"


class Filtered(Method):
    @abstractmethod
    def regularizer(self, settings: Settings, sampling: Sampling, open_ended: bool) -> Regularizer:
        """How it regularizes under these settings."""

    def refusal(self, obstacle: str) -> str:
        return f"method={self.name!r} cannot be used with {obstacle}; use method='auto'"

    def ignored_options(self, settings: Settings) -> set[str]:
        ignored = {"window", "tau"}  # F's window belongs to the regularizer
        if not settings.has_prior:
            ignored.add("noise_norm")
        if settings.stop is None:
            ignored.add("tol")
        return ignored

    def solver(self, plan: Plan) -> FilteredSolver:
        return FilteredSolver(plan, self.regularizer_for(plan))

    def projector_pairs(self, steps: int) -> float:
        return _OVERHEAD * steps

    def estimate(
        self, plan: Plan, rows: Array, weights: Array | None, binned: int = 1
    ) -> Regularization:
        """The regularization that these (views, rows, columns) of the plan's data ask for."""
        regularizer = self.regularizer_for(plan)
        if exterior := exterior_of(plan, regularizer.sampling):
            rows = exterior.removed_from(rows)
        size = math.prod(plan.grid.geometry.sinogram_shape)
        estimator = Estimator(regularizer, plan.settings, rows.shape[1])
        return estimator.estimate(rows, weights, size, binned)

    def regularizer_for(self, plan: Plan) -> Regularizer:
        sampling = Sampling(plan.grid.geometry)
        return self.regularizer(plan.settings, sampling, is_open_ended(sampling, plan.field))


def is_open_ended(sampling: Sampling, field: Field | None) -> bool:
    """Whether the data leave a wedge of the spectrum, or a part of the image, open."""
    assert field is not None
    return sampling.arc < 0.98 * np.pi or field.beyond_view


def within(field: Array, allowed: Array) -> Array:
    """FISTA's support for the allowed part of the field. It is negative in the empty rest."""
    return np.where(allowed, field, -field)


def exterior_of(plan: Plan, sampling: Sampling) -> Exterior | None:
    return Exterior(sampling) if plan.extends_views else None


class FilteredSolver:
    def __init__(self, plan: Plan, regularizer: Regularizer, window: Window | None = None) -> None:
        """`window` is that of F, if it is not the regularizer's own."""
        settings, grid, field = plan.settings, plan.grid, plan.field
        assert field is not None
        self._plan, self.regularizer = plan, regularizer
        self._estimator = Estimator(regularizer, settings, rows=1)
        ramp = RampFilter(grid.geometry, window or regularizer.window, field.beyond_view, grid.long)
        device = settings.first_device
        self.A, self.B = pair(grid.geometry, "filtered", settings.engine, device, ramp)

    @cached_property
    def support(self) -> Array:
        assert self._plan.field is not None
        shape = self._plan.grid.geometry.image_shape
        return np.broadcast_to(self._plan.field.support, shape).astype(np.float32, "C")

    @cached_property
    def _exterior(self) -> Exterior:
        return Exterior(self.regularizer.sampling)

    @cached_property
    def _backend(self) -> Backends:
        return Backends(self._plan, self.A, self.B, support=self.support)

    def interior(self, b: Array) -> Array:
        """The data without what lies beyond the field of view."""
        return self._exterior.removed_from(b) if self._plan.extends_views else b

    def data_and_field(self, problem: Problem) -> tuple[Array, Array]:
        """The data that the image must fit, and the pixels that are solved for."""
        b, field = self.interior(problem.b), self.support
        if problem.wide_rows is not None:
            b = self._exterior.removed_from_rows(b, problem.wide_rows)
        return b, field if problem.corners is None else np.maximum(field, problem.corners)

    def solve(self, problem: Problem) -> Result:
        plan, (b, field) = self._plan, self.data_and_field(problem)
        support = field
        if problem.allowed is not None:
            support = within(field, problem.allowed)
        chosen = plan.shared or self._estimator.estimate(b, problem.weights, b.size)
        weights = capped(problem.weights, chosen.full_weight)
        weights = None if weights is None or weights.min() > 0.999 else weights
        penalty = self.regularizer.penalty(chosen, support, weights is not None)
        penalty = replace(penalty, fixed_steps=chosen.steps)
        if plan.field and plan.field.is_section and plan.needs.algorithm is FISTA:
            # Its padding, which few views see, goes on changing long after the image is good.
            penalty = replace(penalty, auto_steps=min(penalty.auto_steps, _SECTION), settles=False)
        x0 = problem.x0
        if x0 is not None:
            x0 = np.pad(x0, [(p, p) for p in plan.grid.pad], "edge")
        elif weights is not None:  # what only the weak rays see would take long to appear
            x0 = (support > 0) * (self.B @ b)
            if isinstance(penalty.term, Smoothing):
                penalty = replace(penalty, term=replace(penalty.term, anchored=False))
        inner = replace(problem, b=b, weights=weights, x0=x0)
        result = self.iterate(problem.A, problem.B, inner, penalty)
        result = replace(result, noise_norm=chosen.noise_deviation * math.sqrt(b.size))
        if plan.settings.is_constrained:
            A, F = Blocks([self.A]), Blocks([self.B])
            solved = Solved(result.x, field, support, A, F, b, weights, chosen.noise_deviation)
            result = with_contradictions(result, plan, solved)
        if b is problem.b:
            return result
        share = norm_of(b) / (norm_of(problem.b) or 1)
        return replace(result, relative_residual=share * result.relative_residual)

    def solve_on_device(self, problems: Sequence[DeviceProblem]) -> Iterator[Result]:
        chosen = self._plan.shared
        assert chosen is not None
        penalty = replace(
            self.regularizer.penalty(chosen, self.support, False), fixed_steps=chosen.steps
        )
        noise_norm = chosen.noise_deviation * math.sqrt(self.A.shape[0])
        for problem in problems:
            b, is_volume = problem.b, self._plan.grid.geometry.ndim == 3
            data: Any = b.swapaxes(0, 1) if is_volume else b.reshape(b.shape[1:])
            posed = Problem(self.A, self.B, data, watch=problem.watch, model=data)
            result = self.iterate(self.A, self.B, posed, penalty)
            problem.x.assign(result.x)
            yield replace(result, x=None, noise_norm=noise_norm)

    def iterate(
        self, A: OperatorLike, F: OperatorLike, problem: Problem, penalty: Penalty
    ) -> Result:
        """The solver's result for these operators. `problem.weights` must be `capped`."""
        system = System(
            A,
            F,
            problem.b,
            penalty=replace(penalty, bounds=self._plan.settings.bounds),
            roots=None if problem.weights is None else np.sqrt(problem.weights),
            x0=problem.x0,
            x_true=problem.x_true,
            model=problem.model,
        )
        algorithm, options = self._plan.needs.algorithm, self._plan.solver_options
        backend = self._backend(problem)
        return driver.solve(backend, algorithm, options, system, Watcher(problem.watch))
