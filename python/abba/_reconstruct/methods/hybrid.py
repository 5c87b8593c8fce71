"""The methods of the paper, on one slice or one volume."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._operators import projectors
from abba._reconstruct.guesses import Surroundings, continued
from abba._reconstruct.plan import Plan
from abba._reconstruct.problem import Backends, Problem
from abba._solvers import driver
from abba._solvers.options import SolverOptions
from abba._solvers.result import Result
from abba._solvers.weights import roots_of


class Hybrid:
    """The slices share one run on pure noise."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        settings, geometry = plan.settings, plan.grid.geometry
        self.A, self.B = projectors(
            geometry,
            settings.back,
            settings.engine,
            settings.device or "cpu",
            window=settings.window,
        )
        self._options = plan.solver_options
        self._surroundings = Surroundings(self.A) if any(plan.grid.pad[-2:]) else None
        self._backend = Backends(plan, self.A, self.B, plan.penalty is None and geometry.ndim == 2)

    def solve(self, problem: Problem) -> Result:
        plan = self._plan
        return driver.solve(
            self._backend(problem),
            plan.settings.method,
            self._options,
            problem.A,
            problem.B,
            problem.b,
            L=plan.penalty,
            roots=None if problem.weights is None else roots_of(problem.weights),
            callback=problem.watch,
            x0=self._start(problem),
            x_true=problem.x_true,
        )

    def _start(self, problem: Problem) -> Array | None:
        grid, b = self._plan.grid, problem.b
        start = None if self._surroundings is None else self._surroundings.guess(b)
        if problem.x0 is not None:
            start = np.zeros(grid.geometry.image_shape, b.dtype) if start is None else start
            start[grid.crop] = problem.x0
        elif grid.geometry.ndim == 3 and grid.long:
            options = SolverOptions(regparam=None, stop=None, maxiter=3)
            sketch = driver.solve(
                self._backend(problem), "ab", options, problem.A, problem.B, b, x0=start
            )
            start = continued(sketch.x, grid.crop[0].start, len(sketch.x) - grid.crop[0].stop)
        return start
