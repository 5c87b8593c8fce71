"""Solves the rows of a slab, each as its own problem, side by side in the SIMD lanes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from abba import _core
from abba._checks import Array
from abba._operators import projectors
from abba._operators.base import Projector
from abba._reconstruct.job import Job
from abba._reconstruct.padding import Surroundings, continued
from abba._reconstruct.source import Reader
from abba._solvers import driver
from abba._solvers.device import choose_backend
from abba._solvers.host import Host
from abba._solvers.options import make_plan
from abba._solvers.result import Result, State


@dataclass
class Slab:
    rows: range
    x: Array  # an image per problem; zeros for those that an interrupt left out
    results: list[Result]  # without their images
    data_norms: list[float]
    repaired: int
    finished: bool


@dataclass
class Extras:
    """`x0` and `x_true` have an image per problem of the slab, without the padding."""

    x0: Array | None = None
    x_true: Array | None = None
    callback: Callable[[State], Any] | None = None
    interrupt: threading.Event = field(default_factory=threading.Event)


class SlabSolver:
    """Keeps the operators, and the probe that all slices share, from one slab to the next."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.A, self.B = projectors(
            job.geometry, job.back, job.engine, job.device, window=job.window
        )
        self._surroundings = Surroundings(self.A) if any(job.pad[-2:]) else None
        self._probe = None
        if job.device == "cpu" and job.penalty is None and job.geometry.ndim == 2:
            host, (m, n) = Host(), self.A.shape
            self._probe = _core.SharedProbe(
                host.operator("A", self.A, m, n), host.operator("B", self.B, n, m), None
            )

    def solve(self, rows: range, read: Reader, extras: Extras) -> Slab:
        data, repaired = read()
        job = self.job
        problems = data[None] if job.geometry.ndim == 3 else data.swapaxes(0, 1)
        images = np.zeros((len(problems), *(s.stop - s.start for s in job.crop)), data.dtype)
        results: list[Result] = []
        failed = threading.Event()

        def solve_one(index: int, A: Projector, B: Projector) -> Result:
            def halted() -> bool:
                return failed.is_set() or extras.interrupt.is_set()

            result = self._solve(A, B, problems[index], extras, index, rows[index], halted)
            images[index] = result.x[job.crop]
            return replace(result, x=None)

        for first in range(0, len(problems), job.lanes):
            batch = range(len(problems))[first : first + job.lanes]
            if results and extras.interrupt.is_set():
                break
            if len(batch) == 1:
                results.append(solve_one(first, self.A, self.B))
            else:
                results += self._side_by_side(batch, solve_one, failed)
        cut_short = extras.interrupt.is_set() and (
            len(results) < len(problems) or any(r.stop_reason == "callback" for r in results)
        )
        norms = [float(np.sqrt(np.sum(np.square(b), dtype=float))) for b in problems]
        return Slab(rows, images, results, norms, repaired, not cut_short)

    def _side_by_side(
        self,
        batch: range,
        solve_one: Callable[[int, Projector, Projector], Result],
        failed: threading.Event,
    ) -> list[Result]:
        """One thread per slice. `Lanes` gathers their projections for the stack kernels."""
        lanes = _core.Lanes(len(batch))

        def in_lane(lane: int) -> Result:
            lanes.enter()
            try:
                return solve_one(
                    batch[lane], self.A._in_lane(lanes, lane), self.B._in_lane(lanes, lane)
                )
            except BaseException:
                failed.set()
                raise
            finally:
                lanes.leave()

        with ThreadPoolExecutor(len(batch)) as pool:
            futures = []
            try:
                for lane in range(len(batch)):
                    futures.append(pool.submit(in_lane, lane))
                return [future.result() for future in futures]
            except BaseException:
                failed.set()
                for _ in range(len(batch) - len(futures)):  # or the others would wait for them
                    lanes.enter()
                    lanes.leave()
                raise

    def _backend(self) -> Host:
        job = self.job
        return (
            Host(self._probe, job.bytes)
            if job.device == "cpu"
            else choose_backend(job.device, None)
        )

    def _solve(
        self,
        A: Projector,
        B: Projector,
        b: Array,
        extras: Extras,
        index: int,
        row: int,
        halted: Callable[[], bool],
    ) -> Result:
        job = self.job
        x0, x_true = (None if x is None else x[index] for x in (extras.x0, extras.x_true))
        start = None if self._surroundings is None else self._surroundings.guess(b)
        if x0 is None and job.geometry.ndim == 3 and job.pad[0]:
            sketch = replace(
                make_plan("ab", regparam=None, stop=None, maxiter=3), cycle=min(3, job.plan.cycle)
            )
            start = continued(
                driver.solve(self._backend(), sketch, A, B, b, x0=start).x, job.pad[0]
            )
        if x0 is not None:
            start = np.zeros(job.geometry.image_shape, b.dtype) if start is None else start
            start[job.crop] = x0
        # The padding is not part of the image, so it must not count in the error.
        own_errors: list[float] | None = [] if x_true is not None and any(job.pad) else None

        def watch(state: State) -> Any:
            cropped = replace(state, row=row, _image=lambda: state.x[job.crop])
            if own_errors is not None and x_true is not None:
                cropped.error = float(
                    np.linalg.norm(cropped.x - x_true) / (np.linalg.norm(x_true) or 1)
                )
                own_errors.append(cropped.error)
            return halted() or (extras.callback is not None and extras.callback(cropped))

        result = driver.solve(
            self._backend(),
            job.plan,
            A,
            B,
            b,
            L=job.penalty,
            callback=watch,
            x0=start,
            x_true=x_true if own_errors is None else None,
        )
        if own_errors is None:
            return result
        return replace(result, history=replace(result.history, error=np.array(own_errors)))
