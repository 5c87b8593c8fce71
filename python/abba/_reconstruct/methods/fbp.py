"""Filtered back projection, or FDK for a cone beam."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._operators.sampling import Sampling
from abba._operators.tiled import whole_tiles
from abba._per_row.shadows import field_of_view
from abba._reconstruct.methods.contract import DeviceProblem, Method, Problem, refusal_of_L
from abba._reconstruct.methods.exterior import Exterior
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.region import Region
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
        if settings.is_constrained:
            return super().objection(request)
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


def _part_to_compute(plan: Plan) -> Region | None:
    """The pixels of the grid that give the region the values of the whole image. None is all."""
    settings = plan.settings
    if settings.region is None or not settings.on_cpu or settings.engine not in ("native", "tiled"):
        return None
    rows, columns = (
        slice(part.start + pad, part.stop + pad)
        for part, pad in zip(plan.region, plan.grid.pad[-2:], strict=True)
    )
    if settings.engine == "tiled":
        return whole_tiles(plan.grid.geometry, rows, columns)
    return rows, columns


class FbpSolver:
    """It makes no forward projection, so its residual is not known."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._settings = plan, plan.keywords
        self._part = _part_to_compute(plan)
        self.A, self.B = plan.projectors(self._part and plan.grid.geometry._cropped(*self._part))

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
            b = self._exterior.removed_from(b)
        elif problem.wide_rows is not None:
            b = self._exterior.removed_from_rows(b, problem.wide_rows)
        x = problem.B @ b
        if self._part is not None:
            part, x = x, np.zeros(self._plan.grid.geometry.image_shape, x.dtype)
            x[(..., *self._part)] = part
        if self._plan.extends_views:
            x = self._in_view * x
        return self._result(x)

    def solve_on_device(self, problems: Sequence[DeviceProblem]) -> Iterator[Result]:
        for problem in problems:
            self.B._into(problem.b, problem.x)
            yield self._result(None)

    def _result(self, x: Array | None) -> Result:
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
