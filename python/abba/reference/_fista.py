"""FISTA with a filtered back projector, and the proximal step of the built-in priors."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.backend import Outcome, Watch
from abba._solvers.stage import Stage
from abba.reference._krylov import Operator


class Variation:
    """Some sweeps of Chambolle and Pock's iteration, from the dual variable of the last call."""

    def __init__(self, support: Array, stage: Stage) -> None:
        self.stage = stage
        support = support.reshape(stage.proximal.frames, *stage.grid)
        self.inside = inside = support > 0
        self.linked = support != 0  # a negative support marks a pixel that is known to be empty
        self.axes = [a for a in range(4) if inside.shape[a] > 1 or a >= 2]
        self.weights = [stage.proximal.time_weight if a == 0 else 1.0 for a in self.axes]
        self.dual = np.zeros((len(self.axes), *inside.shape))

    def gradient(self, x: Array) -> Array:
        linked = self.linked
        return np.array(
            [
                weight
                * np.diff(x, axis=a, append=0)
                * (linked & ~np.diff(linked, 1, a, append=False))
                for a, weight in zip(self.axes, self.weights, strict=True)
            ]
        )

    def divergence(self) -> Array:
        parts = zip(self.axes, self.weights, self.dual, strict=True)
        return np.asarray(sum(w * np.diff(p, axis=a, prepend=0) for a, w, p in parts))

    def feasible(self, x: Array) -> Array:
        term = self.stage.proximal
        return np.asarray(self.inside * np.clip(x, term.low, term.high))

    def __call__(self, v: Array, t: float) -> Array:
        stage, v = self.stage, v.reshape(self.inside.shape)
        primal_step = 0.3
        dual_step = 1 / (4 * np.sum(np.square(self.weights)) * primal_step)
        x = ahead = self.feasible(v + self.divergence())
        sweeps = int(
            stage.proximal.sweeps
            * np.clip(
                (stage.proximal.time_weight / 3) ** 2 if stage.proximal.frames > 1 else 1, 1, 30
            )
        )
        for _ in range(sweeps if stage.proximal.stiffness else 0):
            self.dual += dual_step * self.gradient(ahead)
            self.dual /= 1 + dual_step / (t * stage.proximal.stiffness)
            if stage.proximal.radius:
                self.dual /= np.maximum(norm(self.dual, axis=0) / (t * stage.proximal.radius), 1)
            old, x = (
                x,
                self.feasible((x + primal_step * (v + self.divergence())) / (1 + primal_step)),
            )
            ahead = 2 * x - old
        return x.ravel()


def fista(
    A: Operator,
    F: Operator,
    denoise: Operator | None,
    b: Array,
    x0: Array | None,
    x_true: Array | None,
    support: Array,
    stage: Stage,
    watch: Watch[Array] | None,
) -> tuple[Array, Outcome]:
    x = before = np.zeros(support.size) if x0 is None else x0.astype(float)
    if not (b.any() or x.any()) and stage.proximal.low <= 0 <= stage.proximal.high:
        return x, ([], "zero_residual", 0.0)
    variation, support = Variation(support, stage), np.maximum(support, 0)
    hopeless = 1.5 * max(norm(b), norm(b - A(x)))
    history: list[tuple[float, ...]] = []
    t, run = 1.0, 0
    change, least_change, longest_run = 0.0, np.inf, 2**31
    while True:
        d = x - before
        if len(history) >= 2 and d @ d > np.finfo(float).eps * (x @ x):
            gain = d @ (support * F(A(d))) / (d @ d)
            t, run = (1 / gain, 0) if t * gain > 1.25 else (t, run)
        denoises = denoise is not None and len(history) + 1 >= stage.proximal.denoised_from
        if not denoises and run >= 8 and change > 1.5 * least_change:  # x has begun to swing
            longest_run, run = min(run, longest_run) // 2, 0
        least_change = min(least_change, change) if run > 1 else np.inf
        counted = min(run, longest_run)
        y = x + stage.proximal.momentum * max(counted - 1, 0) / (counted + 2) * d
        v = y + t * support * F(b - A(y))
        before, run = x, run + 1
        if denoise is None or not denoises:
            x = variation(v, t)
        elif stage.proximal.denoised_from:
            x = variation(denoise(v), t * stage.proximal.late_share)
        else:
            x = variation.feasible(denoise(v).reshape(variation.inside.shape)).ravel()

        error = 0.0 if x_true is None else norm(x - x_true) / (norm(x_true) or 1)
        history.append((float(norm(b - A(x))), 0.0, float(error), 0.0))
        change = float(norm(x - before) / (norm(x) or 1))
        settled = change <= stage.stop.tol_factor * stage.stop.tol
        reasons = {
            "diverged": history[-1][0] > hopeless,
            "auto": stage.stop.name == "auto"
            and (settled or len(history) >= stage.stop.auto_steps),
            "callback": watch is not None and watch(history[-1], x.copy, None),
            "maxiter": len(history) == stage.stop.maxiter,
        }
        for reason in filter(reasons.get, reasons):
            return x, (history, reason, history[-1][0])
