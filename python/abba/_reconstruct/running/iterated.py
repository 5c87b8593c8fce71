"""Runs the iteration for few views. A slab of a stack waits for all rows of its windows."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.few_views import FewViewSolver
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.windows import rows_solved, window_of
from abba._reconstruct.running.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.sources.source import Reader, Reading
from abba._solvers.host import norm_of
from abba._solvers.result import Result, State


@dataclass
class PosedSlab(Slab):
    """A slab that is read but not solved. Its `results` will be those of its `problems`."""

    problems: tuple[Problem, ...] = ()
    extras: Extras | None = None


class SlabPoser(SlabSolver):
    """Reads a slab and poses its problems, for a `SlabIterator` to solve."""

    def fetch(self, read: Reader) -> Reading:
        return read()

    def solve(self, rows: range, read: Reader, extras: Extras) -> Slab:
        data, counts, weights, _ = read()
        self._turn_to(rows)
        problems = []
        for index, b in enumerate(self._by_problem(data)):
            own = None if weights is None else self._by_problem(weights)[index]
            x_true = None if extras.x_true is None else extras.x_true[index]
            problem = Problem(self.A, self.B, b, own, x_true=x_true)
            problem, found = self._with_overhang(problem, rows[index], rows)
            problems.append(replace(problem, findings=tuple(found)))
        norms = [norm_of(problem.b) for problem in problems]
        comparison = self._comparison(rows, self._rows_in(data), extras.compared)
        slab = PosedSlab(rows, None, [], norms, counts, True, comparison=comparison)
        return replace(slab, problems=tuple(problems), extras=extras)


class SlabIterator:
    """Solves the slabs of a plan that has an iteration. It is used as a `SlabDenoiser` is."""

    def __init__(self, plan: Plan, slices: int) -> None:
        assert plan.iteration is not None
        self._plan, self._iteration, self._slices = plan, plan.iteration, range(slices)
        self._is_volume = plan.grid.geometry.ndim == 3
        self._solver = None if self._is_volume else FewViewSolver(plan)
        self._solved: dict[int, Result] = {}  # by row; a window may give rows of the next slab too

    def rows_needed(self, slab: range) -> range:
        """The rows that must be posed for this slab. A cone's slab has its overlap already."""
        return slab if self._is_volume else rows_solved(slab, self._iteration.window, self._slices)

    def run(self, wanted: list[range], posed: Iterable[Slab]) -> Generator[Slab]:
        """The wanted slabs, from posed ones that come in order and cover the rows needed."""
        pending, held = deque(wanted), list[PosedSlab]()
        for slab in posed:
            assert isinstance(slab, PosedSlab)
            held.append(slab)
            while pending and self.rows_needed(pending[0]).stop <= slab.rows.stop:
                done = self._finished(pending.popleft(), held)
                yield done
                if not done.finished:
                    return
                del done  # or it would be held while the next is solved
                first = self.rows_needed(pending[0]).start if pending else slab.rows.stop
                held = [each for each in held if each.rows.stop > first]

    def _finished(self, rows: range, held: list[PosedSlab]) -> Slab:
        slab = next(each for each in held if each.rows == rows)
        extras, plan = slab.extras or Extras(), self._plan
        results = [self._volume(slab)] if self._is_volume else self._rows(slab, held)
        extras.interrupt.iterating.discard(rows)
        x = np.zeros((len(slab.problems), *results[0].x.shape), results[0].x.dtype)
        x[: len(results)] = [result.x for result in results]
        x = plan.in_region(x)
        cut_short = extras.interrupt.is_set() and (
            len(results) < len(x) or any(result.stop_reason == "callback" for result in results)
        )
        comparison = None if cut_short else slab.comparison
        if comparison is not None:
            first = rows.start if plan.division.cutter or not self._is_volume else 0
            shown = x.reshape(-1, *x.shape[-2:])[comparison.slice - first]
            comparison = replace(comparison, removed=comparison.fbp - shown)
        results = [replace(result, x=None) for result in results]
        done = Slab(rows, x, results, slab.data_norms, slab.counts, not cut_short)
        return replace(done, quality=self._iteration.quality, comparison=comparison)

    def _volume(self, slab: PosedSlab) -> Result:
        """The result for a cone's slab, with the slab's own slices as its image."""
        plan, rows = self._plan.of_slab(slab.rows), slab.rows
        result = self._together(FewViewSolver(plan), plan, slab, slab.problems, range(1), rows)[0]
        if self._plan.division.cutter is None:
            return result
        first = rows.start - self._plan.slices_of(rows).start
        return replace(result, x=result.x[first : first + len(rows)])

    def _rows(self, slab: PosedSlab, held: list[PosedSlab]) -> list[Result]:
        """The results for the rows of a stack's slab, as far as they get before an interrupt."""
        assert self._solver is not None
        posed = {row: p for each in held for row, p in zip(each.rows, each.problems, strict=True)}
        results, length = list[Result](), self._iteration.window
        for row in slab.rows:
            if row not in self._solved:
                if results and slab.extras and slab.extras.interrupt.is_set():
                    break
                kept = window_of(row, length, self._slices)
                solved = rows_solved(kept, length, self._slices)
                own = range(kept.start - solved.start, kept.stop - solved.start)
                problems = tuple(posed[each] for each in solved)
                window = self._together(self._solver, self._plan, slab, problems, own, kept)
                self._solved = dict(zip(kept, window, strict=True))
            results.append(self._solved[row])
        return results

    def _together(
        self,
        solver: FewViewSolver,
        plan: Plan,
        slab: PosedSlab,
        problems: tuple[Problem, ...],
        kept: range,
        rows: range,
    ) -> list[Result]:
        """Solve the problems as one, and give a result for each that is kept, for these rows."""
        extras, shape, crop = (
            slab.extras or Extras(),
            plan.grid.geometry.image_shape,
            plan.grid.crop,
        )
        errors: dict[int, list[float]] = {index: [] for index in kept}

        def watch(state: State) -> bool:
            def image(index: int) -> Array:
                return np.asarray(state.x.reshape(-1, *shape)[index][crop])

            stops = False
            for index, row in zip(kept, rows, strict=False):
                own = replace(state, row=row, _image=lambda index=index: image(index))  # type: ignore[misc]
                if (x_true := problems[index].x_true) is not None:
                    own.error = norm_of(own.x - x_true) / (norm_of(x_true) or 1)
                    errors[index].append(own.error)
                answer = extras.callback and extras.callback(own)
                stops |= isinstance(answer, bool | np.bool_) and bool(answer)
            return stops or extras.interrupt.is_set()

        whole = solver.together(problems, self._iteration, watch)
        results = []
        for index in kept:
            problem, x = problems[index], whole.x.reshape(-1, *shape)[index]
            residual = norm_of(solver.A @ x - solver.data_and_field(problem)[0])
            error = None if problem.x_true is None else np.array(errors[index])
            result = replace(
                whole,
                x=x[crop].copy(),
                history=replace(whole.history, error=error),
                relative_residual=residual / (norm_of(problem.b) or 1),
                noise_norm=self._iteration.noise_deviation * math.sqrt(problem.b.size),
                findings=(*whole.findings, *problem.findings),
            )
            results.append(result)
        return results
