"""FA-GMRES: restarted GMRES on P (S F A + μ DᵀD) (x - x0) = P S F (b - A x0)."""

from __future__ import annotations

from itertools import islice

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.backend import Outcome, Watch
from abba._solvers.stage import Stage
from abba.reference._krylov import Operator, arnoldi


def filtered(
    A: Operator,
    F: Operator,
    b: Array,
    x0: Array | None,
    x_true: Array | None,
    support: Array,
    stage: Stage,
    watch: Watch[Array] | None,
) -> tuple[Array, Outcome]:
    inside = support.reshape(stage.grid) > 0

    def laplacian(v: Array) -> Array:
        total = np.zeros(stage.grid)
        for axis, weight in zip((1, 2), stage.smoothing.axes, strict=True):
            both = np.delete(inside, 0, axis) & np.delete(inside, -1, axis)
            flow = weight * both * np.diff(v.reshape(stage.grid), axis=axis)
            total -= np.diff(flow, axis=axis, prepend=0, append=0)
        return total.ravel()

    def shifted(v: Array) -> Array:
        """DᵀD, with its range moved to [-1, 1]."""
        return laplacian(v) / (2 * sum(stage.smoothing.axes)) - v

    def P(v: Array) -> Array:
        chebyshev = [v, shifted(v)]
        while len(chebyshev) < len(stage.smoothing.series):
            chebyshev.append(2 * shifted(chebyshev[-1]) - chebyshev[-2])
        return np.asarray(np.array(stage.smoothing.series) @ np.array(chebyshev))

    def system(data: Array, image: Array) -> Array:
        return P(support * F(data) + stage.smoothing.weight * laplacian(image))

    x = np.zeros(support.size) if x0 is None else x0.astype(float)
    origin = x * stage.smoothing.anchored
    history: list[tuple[float, ...]] = []
    remaining: list[float] = []
    while True:
        start, r0 = x, system(b - A(x), origin - x)
        if not (remaining or r0.any()):
            residual = float(norm(b - A(x)))
            return x, ([], "invariant_subspace" if residual else "zero_residual", residual)
        remaining = remaining or [float(norm(r0))]
        for H, W in islice(arnoldi(lambda w: system(A(w), w), r0), stage.basis.cycle):
            target = norm(r0) * np.eye(len(H))[0]
            y = np.linalg.lstsq(H, target, rcond=None)[0]
            x = start + W @ y
            remaining.append(float(norm(H @ y - target)))
            error = 0.0 if x_true is None else norm(x - x_true) / (norm(x_true) or 1)
            history.append((float(norm(b - A(x))), 0.0, float(error), 0.0))
            reasons = {
                "auto": stage.stop.name == "auto" and _solved(remaining, stage),
                "callback": watch is not None and watch(history[-1], x.copy, None),
                "invariant_subspace": H[-1, -1] == 0,
                "maxiter": len(history) == stage.stop.maxiter,
            }
            for reason in filter(reasons.get, reasons):
                return x, (history, reason, history[-1][0])


def _solved(remaining: list[float], stage: Stage) -> bool:
    waited = len(remaining) > stage.stop.auto_steps
    return waited or remaining[-1] <= stage.stop.tol_factor * stage.stop.tol * remaining[0]
