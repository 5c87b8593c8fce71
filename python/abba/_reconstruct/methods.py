"""Picks the way to solve a problem, and settles what all slabs must share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abba._diagnose.center import spread
from abba._operators import projectors
from abba._reconstruct.filtered import Filtered, Judge
from abba._reconstruct.hybrid import Hybrid
from abba._reconstruct.plan import Plan
from abba._reconstruct.problem import Method, Problem
from abba._reconstruct.source import Source
from abba._solvers.result import History, Result


def method_for(plan: Plan) -> Method:
    kinds: dict[str, Callable[[Plan], Method]] = {"fa": Filtered, "fista": Filtered, "fbp": Direct}
    return kinds.get(plan.settings.method, Hybrid)(plan)


def with_common_weight(plan: Plan, source: Source) -> Plan:
    """One λ serves all slabs of a volume or a series.

    The filtered methods take it from a sample, whether or not the volume is divided.
    """
    settings, cutter = plan.settings, plan.division.cutter
    if plan.field is not None and (plan.grid.geometry.ndim == 3 or plan.timeline is not None):
        b, weights, binned = source.sample, None, source.binned_rows
        if plan.timeline is not None:
            b, _, weights = source.reader(
                range(source.rows)[source.rows // 2 :][:1], plan.counted
            )()
            binned = 1
        elif plan.counted or source.weighted:
            rows = [
                source.reader(range(r, r + 1), plan.counted)() for r in spread(range(source.rows))
            ]
            b, binned = np.concatenate([row.data for row in rows], axis=1), 1
            weights = np.concatenate([w for *_, w in rows if w is not None], axis=1)
        judge, size = Judge(plan, b.shape[1]), math.prod(plan.grid.geometry.sinogram_shape)
        return replace(plan, judgement=judge.judge(judge.interior(b), weights, size, binned))
    if cutter is None or settings.method == "fbp" or not isinstance(settings.regparam, str):
        return plan
    slabs = plan.division.slabs(source)
    pilot = slabs[len(slabs) // 2]
    method = method_for(plan.of_slab(pilot))
    b, _, weights = source.reader(cutter.cut(pilot).rows, plan.counted)()
    return replace(plan, regparam=method.solve(Problem(method.A, method.B, b, weights)).regparam)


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
