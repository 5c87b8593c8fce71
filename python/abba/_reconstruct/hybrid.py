"""The methods of the paper, on one slice or one volume."""

from __future__ import annotations

import numpy as np

from abba import _core
from abba._checks import Array
from abba._operators import projectors
from abba._reconstruct.guesses import Surroundings, continued
from abba._reconstruct.plan import Plan
from abba._reconstruct.problem import Problem, backend_for
from abba._solvers import driver
from abba._solvers.host import Host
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
        self._probe = None
        if settings.on_cpu and plan.penalty is None and geometry.ndim == 2:
            host, (m, n) = Host(), self.A.shape
            self._probe = _core.SharedProbe(
                host.operator("A", self.A, m, n), host.operator("B", self.B, n, m), None
            )

    def solve(self, problem: Problem) -> Result:
        plan = self._plan
        return driver.solve(
            backend_for(plan, self._probe),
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
            cycle = self._options.restart or self._options.maxiter
            options = SolverOptions(regparam=None, stop=None, maxiter=3, restart=cycle)
            sketch = driver.solve(
                backend_for(self._plan), "ab", options, problem.A, problem.B, b, x0=start
            )
            start = continued(sketch.x, grid.crop[0].start, len(sketch.x) - grid.crop[0].stop)
        return start
