"""Picks the way to solve a problem, and settles what all slabs must share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from abba._diagnose.center import sample_of, spread
from abba._operators import projectors
from abba._reconstruct.filtered import Filtered, Judge
from abba._reconstruct.hybrid import Hybrid
from abba._reconstruct.penalties import Judgement
from abba._reconstruct.plan import Plan
from abba._reconstruct.problem import Method, Problem
from abba._reconstruct.source import Source
from abba._solvers.result import History, Result

_FRAMES = 8  # of a series, from which its weight is judged


def method_for(plan: Plan) -> Method:
    kinds: dict[str, Callable[[Plan], Method]] = {"fa": Filtered, "fista": Filtered, "fbp": Direct}
    return kinds.get(plan.settings.method, Hybrid)(plan)


def with_common_weight(plan: Plan, source: Source) -> Plan:
    """One λ serves all slabs of a volume or a series.

    The filtered methods take it from a sample, whether or not the volume is divided.
    """
    settings, cutter = plan.settings, plan.division.cutter
    if plan.timeline is not None:
        return replace(plan, judgement=_judge_series(plan, source))
    if plan.field is not None and plan.grid.geometry.ndim == 3:
        b, weights, binned = source.sample, None, source.binned_rows
        if plan.counted or source.weighted:
            rows = [
                source.reader(range(r, r + 1), plan.counted)() for r in spread(range(source.rows))
            ]
            b, binned = np.concatenate([row.data for row in rows], axis=1), 1
            weights = np.concatenate([r.weights for r in rows if r.weights is not None], axis=1)
        judge, size = Judge(plan, b.shape[1]), math.prod(plan.grid.geometry.sinogram_shape)
        return replace(plan, judgement=judge.judge(judge.interior(b), weights, size, binned))
    if cutter is None or settings.method == "fbp" or not isinstance(settings.regparam, str):
        return plan
    slabs = plan.division.slabs(source)
    pilot = slabs[len(slabs) // 2]
    method = method_for(plan.of_slab(pilot))
    b, _, weights, _ = source.reader(cutter.cut(pilot).rows, plan.counted)()
    return replace(plan, regparam=method.solve(Problem(method.A, method.B, b, weights)).regparam)


def _judge_series(plan: Plan, source: Source) -> Judgement:
    """The mean over some frames, because the few views of one give an erratic noise level."""
    found = []
    for frame in sorted({(2 * i + 1) * source.rows // (2 * _FRAMES) for i in range(_FRAMES)}):
        b, _, weights, _ = source.reader(range(frame, frame + 1), plan.counted)()
        b, weights = sample_of(b), None if weights is None else sample_of(weights)
        own = plan.of_frame(frame)
        judge, size = Judge(own, b.shape[1]), math.prod(own.grid.geometry.sinogram_shape)
        found.append(astuple(judge.judge(judge.interior(b), weights, size)))
    mean = Judgement(*np.mean(found, axis=0).tolist())
    given = plan.settings.regparam
    return replace(mean, regparam=given) if isinstance(given, float) else mean


class Direct:
    """FBP or FDK. It makes no forward projection, so its residual is not known."""

    def __init__(self, plan: Plan) -> None:
        settings = plan.settings
        self._settings = plan.keywords
        self.A, self.B = projectors(
            plan.grid.geometry,
            "filtered",
            settings.engine,
            settings.device or "cpu",
            window=settings.window,
        )

    def solve(self, problem: Problem) -> Result:
        history = History(np.zeros(0), np.zeros(0), None)
        return Result(
            problem.B @ problem.b, 0, "direct", 0.0, history, math.nan, None, self._settings
        )
