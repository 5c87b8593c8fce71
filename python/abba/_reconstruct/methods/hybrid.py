"""The methods of the paper, hybrid AB- and BA-GMRES, and their baselines LSQR and LSMR."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._findings import messages
from abba._reconstruct.methods.backends import Backends
from abba._reconstruct.methods.contract import Method, Problem
from abba._reconstruct.methods.guesses import Surroundings, continued
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
from abba._solvers import driver
from abba._solvers.algorithms import AB, Algorithm
from abba._solvers.diagnostics import NOT_CONVERGED
from abba._solvers.options import SolverOptions
from abba._solvers.result import Result
from abba._solvers.system import System
from abba._solvers.watcher import Watcher
from abba._solvers.weights import roots_of

_SKETCH = SolverOptions(regparam=None, stop=None, maxiter=3)


class Hybrid(Method):
    def __init__(self, algorithm: Algorithm, title: str, back: str) -> None:
        self.name, self.title = algorithm.name, title
        # They fit the finest detail, where the engines differ.
        self.needs = Needs(algorithm, back, fastest_engine=False, all_rows=False, slab_cycle=6)

    def objection(self, request: Request) -> str | None:
        request.settings.check_truth(request.has_x_true)
        return super().objection(request)

    def ignored_options(self, settings: Settings) -> set[str]:
        discrepancy = "dp" in (settings.regparam, settings.stop)
        used = {
            "window": settings.back == "filtered",
            "tau": discrepancy,
            "noise_norm": discrepancy or settings.has_prior,
            "tol": settings.stop in ("rns", "auto"),
        }
        return {name for name, is_used in used.items() if not is_used}

    def solver(self, plan: Plan) -> HybridSolver:
        return HybridSolver(plan)

    def projector_pairs(self, steps: int) -> float:
        return 2 * steps  # with the run on pure noise


class HybridSolver:
    """The slices of a stack share one run on pure noise."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.A, self.B = plan.projectors()
        self._options = plan.solver_options
        if plan.shared is not None:
            self._options = replace(self._options, regparam=plan.shared.regparam)
        self._steps = plan.shared.steps if plan.shared else None
        if self._steps:
            self._options = replace(self._options, stop=None, maxiter=self._steps)
        self._surroundings = Surroundings(self.A) if any(plan.grid.pad[-2:]) else None
        probed = plan.L is None and plan.grid.geometry.ndim == 2
        self._backend = Backends(plan, self.A, self.B, probed)

    def solve(self, problem: Problem) -> Result:
        system = System(
            problem.A,
            problem.B,
            problem.b,
            L=self._plan.L,
            roots=None if problem.weights is None else roots_of(problem.weights),
            x0=self._start(problem),
            x_true=problem.x_true,
        )
        backend, algorithm = self._backend(problem), self._plan.needs.algorithm
        result = driver.solve(backend, algorithm, self._options, system, Watcher(problem.watch))
        if not (self._steps and result.stop_reason == "maxiter"):
            return result
        # The automatic stop chose that limit, on another slab.
        found = tuple(each for each in result.findings if each.code != NOT_CONVERGED.code)
        return replace(result, stop_reason="auto", findings=found, warnings=messages(found))

    def _start(self, problem: Problem) -> Array | None:
        """The first image on the padded grid, or None for zero."""
        grid, b = self._plan.grid, problem.b
        start = None if self._surroundings is None else self._surroundings.guess(b)
        if problem.x0 is not None:
            start = np.zeros(grid.geometry.image_shape, b.dtype) if start is None else start
            start[grid.crop] = problem.x0
        elif grid.geometry.ndim == 3 and grid.long:
            system = System(problem.A, problem.B, b, x0=start)
            sketch = driver.solve(self._backend(problem), AB, _SKETCH, system, Watcher()).x
            start = continued(sketch, grid.crop[0].start, len(sketch) - grid.crop[0].stop)
        return start
