"""Solves a window of frames as one image, whose prior reaches across time."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._operators.blocks import Blocks
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.contradiction import Solved, with_contradictions
from abba._reconstruct.methods.filtered import FilteredSolver, within
from abba._reconstruct.methods.regularizer import capped
from abba._reconstruct.methods.table import method_of
from abba._reconstruct.planning.grid import choose_field
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.denoised import SlabDenoiser
from abba._reconstruct.running.iterated import SlabIterator, SlabPoser
from abba._reconstruct.running.resident import ResidentSlabSolver, stays_on_device
from abba._reconstruct.running.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.sources.source import Reader, Reading
from abba._solvers.host import norm_of
from abba._solvers.result import State
from abba._solvers.stage import Proximal


def solver_for(plan: Plan) -> SlabSolver | WindowSolver:
    if plan.timeline is not None:
        return WindowSolver(plan)
    if plan.iteration is not None:
        return SlabPoser(plan)
    return ResidentSlabSolver(plan) if stays_on_device(plan) else SlabSolver(plan)


def finisher_for(
    plan: Plan, slices: int, measured: int | None = None
) -> SlabDenoiser | SlabIterator | None:
    """What finishes the slabs of `solver_for`, once the rows around them are there too."""
    if plan.iteration is not None:
        return SlabIterator(plan, slices)
    return None if plan.noise is None else SlabDenoiser(plan, slices, measured)


class WindowSolver:
    def __init__(self, plan: Plan) -> None:
        assert plan.timeline is not None
        self._plan, self._timeline = plan, plan.timeline

    def fetch(self, read: Reader) -> Reading:
        return read()

    def solve(self, frames: range, read: Reader, extras: Extras) -> Slab:
        plan, timeline, shared = self._plan, self._timeline, self._plan.shared
        assert shared is not None
        window = plan.division.rows_of(frames)
        reading = read()
        data = timeline.split(reading.data, window)
        solvers = [self._solver(frame, b) for frame, b in zip(window, data, strict=True)]
        data = [solver.interior(b) for solver, b in zip(solvers, data, strict=True)]
        slices = [solver for solver in solvers for _ in range(timeline.depth or 1)]
        A, F = Blocks([each.A for each in slices]), Blocks([each.B for each in slices])
        b, weights, x0 = self._flat(data), None, None
        frame_shape = (timeline.depth or 1,) * bool(timeline.depth) + plan.grid.geometry.image_shape
        field = np.array([each.support for each in slices]).reshape(-1, *frame_shape)
        allowed = plan.allowed_in(range(timeline.depth) if timeline.depth else window)
        support = field if allowed is None else within(field, allowed)
        if reading.weights is not None:
            weights = self._flat(timeline.split(reading.weights, window))
            x0 = (support > 0) * F(b).reshape(support.shape)

        penalty = solvers[0].regularizer.penalty(shared, support, weights is not None)
        assert isinstance(penalty.term, Proximal) and isinstance(plan.settings.coupling, float)
        term = replace(penalty.term, frames=len(window), time_weight=plan.settings.coupling)
        kept = slice(frames.start - window.start, frames.stop - window.start)

        def crop(x: Array) -> Array:
            index = (kept, *[slice(None)] * bool(timeline.depth), *plan.grid.crop)
            return np.asarray(x.reshape(support.shape)[index])

        def watch(state: State) -> object:
            cropped = replace(state, row=frames.start, _image=lambda: crop(state.x))
            return extras.interrupt.is_set() or (extras.callback and extras.callback(cropped))

        weights = capped(weights, shared.full_weight)
        problem = Problem(slices[0].A, slices[0].B, b, weights, x0, None, watch, extras.model)
        result = solvers[0].iterate(A, F, problem, replace(penalty, term=term))
        if plan.settings.is_constrained:
            solved = Solved(result.x, field, support, A, F, b, weights, shared.noise_deviation)
            result = with_contradictions(result, plan, solved)
        results = [
            replace(result, x=None, noise_norm=shared.noise_deviation * math.sqrt(each.size))
            for each in data[kept]
        ]
        norms = [norm_of(each) for each in data[kept]]
        cut_short = extras.interrupt.is_set() and result.stop_reason == "callback"
        images = plan.in_region(crop(result.x))
        return Slab(frames, images, results, norms, reading.counts, not cut_short)

    def _solver(self, frame: int, b: Array) -> FilteredSolver:
        plan = self._plan.of_frame(frame)
        solver = method_of(plan).solver(replace(plan, field=choose_field(b, plan.grid)))
        assert isinstance(solver, FilteredSolver)
        return solver

    def _flat(self, frames: list[Array]) -> Array:
        """The frames as one vector, in the order of the operators' blocks."""
        planar = self._plan.grid.geometry.ndim == 2
        return np.concatenate([(b.swapaxes(0, 1) if planar else b).ravel() for b in frames])
