"""Solves a window of frames as one image, whose prior reaches across time."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._operators.blocks import Blocks
from abba._reconstruct.filtered import Filtered, trust
from abba._reconstruct.grid import choose_field
from abba._reconstruct.plan import Plan
from abba._reconstruct.problem import Problem
from abba._reconstruct.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.source import Reader
from abba._solvers.host import Host
from abba._solvers.proximal import Proximal
from abba._solvers.result import State


def solver_for(plan: Plan) -> SlabSolver | WindowSolver:
    return SlabSolver(plan) if plan.timeline is None else WindowSolver(plan)


class WindowSolver:
    def __init__(self, plan: Plan) -> None:
        assert plan.timeline is not None
        self._plan, self._timeline = plan, plan.timeline

    def solve(self, frames: range, read: Reader, extras: Extras) -> Slab:
        plan, timeline, judgement = self._plan, self._timeline, self._plan.judgement
        assert judgement is not None
        window = plan.division.rows_of(frames)
        reading = read()
        data = timeline.split(reading.data, window)
        methods = [self._method(frame, b) for frame, b in zip(window, data, strict=True)]
        data = [method.judge.interior(b) for method, b in zip(methods, data, strict=True)]
        slices = [method for method in methods for _ in range(timeline.depth or 1)]
        A, F = Blocks([each.A for each in slices]), Blocks([each.B for each in slices])
        b, weights, x0 = self._flat(data), None, None
        frame_shape = (timeline.depth or 1,) * bool(timeline.depth) + plan.grid.geometry.image_shape
        support = np.array([each.support for each in slices]).reshape(-1, *frame_shape)
        if reading.weights is not None:
            weights = self._flat(timeline.split(reading.weights, window))
            x0 = support * F(b).reshape(support.shape)

        shaping = methods[0].judge.penalty.shaping(judgement, support, weights is not None)
        assert isinstance(shaping, Proximal) and isinstance(plan.settings.coupling, float)
        shaping = replace(shaping, frames=len(window), time_weight=plan.settings.coupling)
        kept = slice(frames.start - window.start, frames.stop - window.start)

        def crop(x: Array) -> Array:
            index = (kept, *[slice(None)] * bool(timeline.depth), *plan.grid.crop)
            return np.asarray(x.reshape(support.shape)[index])

        def watch(state: State) -> object:
            cropped = replace(state, row=frames.start, _image=lambda: crop(state.x))
            return extras.interrupt.is_set() or (extras.callback and extras.callback(cropped))

        weights = trust(weights, judgement.full_weight)
        problem = Problem(slices[0].A, slices[0].B, b, weights, x0, None, watch, extras.model)
        result = methods[0].run(A, F, problem, shaping)
        results = [
            replace(result, x=None, noise_norm=judgement.deviation * math.sqrt(each.size))
            for each in data[kept]
        ]
        norms = [Host().norm(each.ravel()) for each in data[kept]]
        cut_short = extras.interrupt.is_set() and result.stop_reason == "callback"
        return Slab(frames, crop(result.x), results, norms, reading.found, not cut_short)

    def _method(self, frame: int, b: Array) -> Filtered:
        plan = self._plan.of_frame(frame)
        return Filtered(replace(plan, field=choose_field(b, plan.grid)))

    def _flat(self, frames: list[Array]) -> Array:
        """In the order of the operators' blocks."""
        planar = self._plan.grid.geometry.ndim == 2
        return np.concatenate([(b.swapaxes(0, 1) if planar else b).ravel() for b in frames])
