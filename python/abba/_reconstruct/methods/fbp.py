"""Filtered back projection, or FDK for a cone beam."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._diagnose.support import field_of_view
from abba._operators.sampling import Sampling
from abba._reconstruct.methods.contract import Method, Problem, refusal_of_L
from abba._reconstruct.methods.exterior import Exterior
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
from abba._solvers.algorithms import Algorithm
from abba._solvers.options import SolverOptions
from abba._solvers.result import History, Result

# No back end runs it. Its vectors are the image and the projector's padded copies.
_DIRECT = Algorithm("fbp", hybrid=False, krylov=False, work_sinograms=1, work_images=3)


class Fbp(Method):
    name, title = "fbp", "filtered back projection"
    needs = Needs(_DIRECT, back="filtered", iterative=False)

    def objection(self, request: Request) -> str | None:
        settings = request.settings
        if request.L is not None:
            return refusal_of_L(self)
        if settings.has_prior or settings.back not in ("auto", "filtered"):
            return "method='fbp' takes no prior, nonneg or other back projector"
        if request.source.weighted or settings.weights == "counts":
            return "method='fbp' takes no weights"
        return super().objection(request)

    def ignored_options(self, settings: Settings) -> set[str]:
        unpadded = not np.any(settings.pad)  # so the object fits, and no view is extended
        return {*SolverOptions.names(), *["pad"] * unpadded, "x0", "x_true"}

    def solver(self, plan: Plan) -> FbpSolver:
        return FbpSolver(plan)

    def projector_pairs(self, steps: int) -> float:
        return 0.8


class FbpSolver:
    """It makes no forward projection, so its residual is not known."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._settings = plan, plan.keywords
        self.A, self.B = plan.projectors()

    @cached_property
    def _sampling(self) -> Sampling:
        return Sampling(self._plan.grid.geometry)

    @cached_property
    def _exterior(self) -> Exterior:
        return Exterior(self._sampling)

    @cached_property
    def _in_view(self) -> Array:
        radius = self._sampling.radius + self._sampling.pixel / 2
        return field_of_view(self._plan.grid.geometry, radius)

    def solve(self, problem: Problem) -> Result:
        b = problem.b
        if self._plan.extends_views:
            x = self._in_view * (problem.B @ self._exterior.removed_from(b))
        elif problem.wide_rows is not None:
            x = problem.B @ self._exterior.removed_from_rows(b, problem.wide_rows)
        else:
            x = problem.B @ b
        return Result(
            x=x,
            iterations=0,
            stop_reason="direct",
            regparam=0.0,
            history=History(np.zeros(0), np.zeros(0), None),
            relative_residual=math.nan,
            noise_norm=None,
            settings=self._settings,
        )
