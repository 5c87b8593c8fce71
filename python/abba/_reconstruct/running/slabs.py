"""Solves the rows of a slab, each as its own problem, side by side in lanes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from abba import _core, _spare
from abba._blocks import contiguous
from abba._checks import Array
from abba._corrections.block import Counts
from abba._device import cuda
from abba._device.lanes import DeviceLanes
from abba._device.transfers import Transfers
from abba._findings import Finding
from abba._geometry.trajectories import Helix, Trajectory
from abba._monitor import carried, checkpoint
from abba._operators.base import Projector
from abba._output.writer import Layout
from abba._per_row.overhang import Overhang
from abba._reconstruct.coverage import IN_CORNERS, WIDE_ROWS
from abba._reconstruct.denoising.comparison import Comparison, fbp_slice
from abba._reconstruct.denoising.levels import LevelMap, even_levels
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.table import method_of
from abba._reconstruct.planning.decided import Quality
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.region import shape_of
from abba._reconstruct.running.interrupt import Interrupt
from abba._reconstruct.sources.arrays import as_stack
from abba._reconstruct.sources.source import Reader, Reading
from abba._solvers.host import norm_of
from abba._solvers.result import Callback, Result, State

_SPARE = 0.1  # of a GPU's free memory, for each of two slabs; a plan leaves a fifth


@dataclass
class Slab:
    rows: range
    x: Any  # an image per problem, here or on a GPU; zeros for those that an interrupt left out
    results: list[Result]  # without their images
    data_norms: list[float]
    counts: Counts  # of what was corrected in its rows
    finished: bool
    clipped: int = 0  # voxels, if a GPU has made the image the integers that are stored
    # These are for a run that is denoised. The last two come with its middle slice.
    levels: Array | None = None  # of the noise in each slice
    quality: Quality | None = None
    comparison: Comparison | None = None


@dataclass
class Extras:
    """The arguments of a run that are not settings.

    `x0` and `x_true` have an image per problem of the slab, without the padding.
    """

    x0: Array | None = None
    x_true: Array | None = None
    callback: Callback | None = None
    interrupt: Interrupt = field(default_factory=Interrupt)
    model: object = None  # the kind of array that the user passed
    compared: int | None = None  # the slice that is wanted by FBP too, with its quality
    solved: Callable[[range], None] = lambda _: None  # is told of a stack's rows, batch by batch
    stored: Layout | None = None  # of the file's integers, if their range is known


class SlabSolver:
    """Keeps its method's solver from one slab of a stack to the next."""

    def __init__(self, plan: Plan) -> None:
        self._whole, self._slab = plan, range(0)
        if plan.division.cutter is None:
            self._take(plan)

    def _take(self, plan: Plan) -> None:
        self.plan, self._solver = plan, method_of(plan).solver(plan)
        self.A, self.B = self._solver.A, self._solver.B
        self._overhang = None if plan.peak is None else Overhang(plan.grid.geometry, plan.peak)
        self._levels = None
        if plan.noise is not None and not isinstance(plan.grid.geometry, Trajectory):
            self._levels = LevelMap(plan.grid, plan.noise.rays)

    def _turn_to(self, rows: range) -> None:
        """Each slab of a cone has its own grid, and so its own solver."""
        if self._whole.division.cutter is not None and rows != self._slab:
            self._slab = rows
            self._take(self._whole.of_slab(rows))

    def fetch(self, read: Reader) -> Reading:
        """What can be done for a slab while another is solved: to read it, and send it to a GPU."""
        reading, plan = read(), self._whole
        if plan.settings.on_cpu or plan.extends_views or not plan.needs.iterative:
            return reading
        if reading.data.nbytes > _SPARE * cuda.load().free_memory(self._up.index):
            return reading
        data = reading.data if plan.grid.geometry.ndim == 3 else reading.data.swapaxes(0, 1)
        return reading._replace(upload=self._up.send(data))

    @cached_property
    def _up(self) -> Transfers:
        return Transfers(cuda.index_of(self._whole.settings.device or ""))

    def solve(self, rows: range, read: Reader, extras: Extras) -> Slab:
        data, counts, weights, uploaded = read()
        self._turn_to(rows)
        grid, by_problem = self.plan.grid, self._by_problem
        problems = by_problem(data)
        # The denoiser needs the pixels around the region, and so crops the slices by itself.
        kept = (..., *self.plan.region) if self.plan.noise is None else (...,)
        shape = np.broadcast_to(0, shape_of(grid.crop))[kept].shape
        is_one_image = len(problems) == 1  # which needs no copy
        images = _spare.empty((len(problems) * (not is_one_image), *shape), data.dtype)
        together = max(self.plan.division.lanes, self.plan.division.threads)
        results: list[Result] = []
        failed, allowed = threading.Event(), self._whole.allowed_in(rows)

        def solve_one(index: int, A: Projector, B: Projector) -> Result:
            def halted() -> bool:
                return failed.is_set() or extras.interrupt.is_set()

            checkpoint()
            own = None if weights is None else by_problem(weights)[index]
            b = problems[index]
            resident = ((b, uploaded.part(index * b.size, b.size)),) if uploaded else ()
            problem = Problem(A, B, b, own, model=extras.model, resident=resident)
            if allowed is not None:
                problem = replace(
                    problem, allowed=allowed if grid.geometry.ndim == 3 else allowed[index]
                )
            problem, found = self._with_overhang(problem, rows[index], rows)
            result = self._solve(problem, extras, index, rows[index], halted)
            nonlocal images
            if is_one_image:
                images = contiguous(result.x[grid.crop][kept])[None]
            else:
                images[index] = result.x[grid.crop][kept]
            return replace(result, x=None, findings=(*result.findings, *found))

        for first in range(0, len(problems), together):
            batch = range(len(problems))[first : first + together]
            if results and extras.interrupt.is_set():
                break
            if len(batch) == 1:
                results.append(solve_one(first, self.A, self.B))
            else:
                results += self._side_by_side(batch, solve_one, failed)
            if grid.geometry.ndim == 2:
                extras.solved(rows[batch.start : batch.stop])
        images[len(results) :] = 0
        cut_short = extras.interrupt.is_set() and (
            len(results) < len(problems) or any(r.stop_reason == "callback" for r in results)
        )
        norms = [norm_of(b) for b in problems]
        slab = Slab(rows, images, results, norms, counts, not cut_short)
        if self.plan.noise is not None and slab.finished:
            slab.levels = self._levels.of(data) if self._levels else even_levels(grid)
            slab.comparison = self._comparison(rows, self._rows_in(data), extras.compared)
        return slab

    def _rows_in(self, data: Array) -> Callable[[slice], Array]:
        """What gives some rows of these data. A helix is cut by its views instead."""
        by_views = isinstance(self.plan.grid.geometry, Helix)
        return lambda some: data[some] if by_views else data[:, some]

    def _by_problem(self, values: Array) -> Array:
        """These (views, rows, columns) as one sinogram for each slice, or as one for the volume."""
        return values[None] if self.plan.grid.geometry.ndim == 3 else values.swapaxes(0, 1)

    def _with_overhang(
        self, problem: Problem, row: int, slab: range
    ) -> tuple[Problem, list[Finding]]:
        """The problem, told what its own rows show at the detector's edges, and the findings."""
        plan, data, found = self.plan, as_stack(problem.b), []
        if self._overhang is None:
            return problem, []
        wide = self._overhang.wide_rows(data)
        if wide.any():
            extends = plan.needs.within_view or not plan.needs.iterative
            slices = self._whole.slices_of(slab) if plan.grid.geometry.ndim == 3 else [row]
            first = slices[int(wide.argmax()) * len(slices) // len(wide)]
            found.append(WIDE_ROWS(slice=first, extended=extends))
            problem = replace(problem, wide_rows=wide)
        if plan.field is not None and not wide.all():
            narrow = data[:, ~wide] if wide.any() else data
            if (corners := self._overhang.in_corners(narrow, plan.field.support)) is not None:
                found.append(IN_CORNERS(slice=row))
                problem = replace(problem, corners=corners)
        return problem, found

    def _comparison(
        self, rows: range, rows_of: Callable[[slice], Array], wanted: int | None
    ) -> Comparison | None:
        """That slice by FBP, if it is one of this slab's own."""
        slices, settings = self._whole.slices_of(rows), self.plan.settings
        if wanted is None or wanted not in (rows if self._whole.division.cutter else slices):
            return None
        engine = settings.engine if settings.on_cpu or settings.engine == "fourier" else "native"
        image = fbp_slice(self.plan.grid, engine, rows_of, wanted - slices.start)
        return Comparison(wanted, self.plan.in_region(image))

    def _side_by_side(
        self,
        batch: range,
        solve_one: Callable[[int, Projector, Projector], Result],
        failed: threading.Event,
    ) -> list[Result]:
        """One thread per slice. If there are lanes, they gather the projections into one call."""
        lanes = (_core.Lanes if self.plan.settings.on_cpu else DeviceLanes)(len(batch))
        has_lanes = self.plan.division.lanes > 1

        def by_itself(lane: int) -> Result:
            try:
                return solve_one(batch[lane], self.A, self.B)
            except BaseException:
                failed.set()
                raise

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
                    futures.append(pool.submit(carried(in_lane if has_lanes else by_itself), lane))
                return [future.result() for future in futures]
            except BaseException:
                failed.set()
                for _ in range(len(batch) - len(futures)):  # or the others would wait for them
                    lanes.enter()
                    lanes.leave()
                raise

    def _solve(
        self,
        problem: Problem,
        extras: Extras,
        index: int,
        row: int,
        halted: Callable[[], bool],
    ) -> Result:
        grid = self.plan.grid
        x0, x_true = (None if x is None else x[index] for x in (extras.x0, extras.x_true))
        # The padding is not part of the image, so it must not count in the error.
        own_errors: list[float] | None = [] if x_true is not None and any(grid.pad) else None

        def watch(state: State) -> object:
            cropped = replace(state, row=row, _image=lambda: _iterate(state)[grid.crop])
            if own_errors is not None and x_true is not None:
                cropped.error = float(
                    np.linalg.norm(cropped.x - x_true) / (np.linalg.norm(x_true) or 1)
                )
                own_errors.append(cropped.error)
            return halted() or (extras.callback is not None and extras.callback(cropped))

        tracked = x_true if own_errors is None else None
        result = self._solver.solve(replace(problem, x0=x0, x_true=tracked, watch=watch))
        if own_errors is None:
            return result
        return replace(result, history=replace(result.history, error=np.array(own_errors)))


def _iterate(state: State) -> Array:
    """The state's image. If that takes a projection, it does not wait for the other lanes."""
    _core.Lanes.set_alone(True)
    try:
        return np.asarray(state.x)
    finally:
        _core.Lanes.set_alone(False)
