"""The hybrid iteration: lines 12 to 16 of the paper's Algorithms 1 and 2, with restarts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.backend import Outcome, Watch
from abba._solvers.stage import Stage
from abba.reference import _rules
from abba.reference._krylov import METHODS, Operator, Space
from abba.reference._noise import NoiseModel
from abba.reference._priors import Reweighting
from abba.reference._rules import Tikhonov
from abba.reference._stopping import Stopping, stalled


def hybrid(
    A: Operator,
    B: Operator,
    L: Operator | None,
    b: Array,
    roots: Array,
    x0: Array | None,
    x_true: Array | None,
    stage: Stage,
    watch: Watch[Array] | None,
) -> tuple[Array, Outcome]:
    x = np.zeros_like(B(b)) if x0 is None else x0.astype(float)
    r = b - A(x)
    prior = Reweighting(A, B, b.size, x, stage) if stage.method == "reweighted" else None
    if not prior and not (r if stage.method == "ab" else B(r)).any():
        return x, ([], "invariant_subspace" if r.any() else "zero_residual", float(norm(r)))
    noise = NoiseModel(b, roots, stage.view_length)
    r_probe = noise.z
    stopping = Stopping(stage, r)
    history: list[tuple[float, ...]] = []

    def projected_problems(spaces: Iterator[Space], r0: Array) -> Iterator[Tikhonov]:
        AZ, LZ = [], []
        for space in spaces:
            AZ.append(A(space.Z[:, -1]))
            LZ.append(L(space.Z[:, -1]) if L else np.zeros(0))
            yield Tikhonov(space, r0, np.column_stack(AZ), np.column_stack(LZ) if L else None)

    def record(x: Array, lam: float) -> tuple[float, ...]:
        error = 0.0 if x_true is None else _relative(x, x_true)
        return (
            float(norm(b - A(x))),
            prior.weight if prior else lam,
            error,
            np.sqrt(noise.variance * noise.rays),
        )

    while True:
        start = x
        problems = projected_problems(
            prior.spaces(x, r) if prior else METHODS[stage.method](A, B, r), r
        )
        if stage.estimate_noise:
            probes = projected_problems(METHODS[stage.method](A, B, r_probe), r_probe)
        for k, problem in enumerate(islice(problems, stage.cycle), start=1):
            probe = next(probes) if stage.estimate_noise else None
            lam = _choose(stage, problem, probe, noise)
            x = start + problem.space.Z @ problem.solve(lam)
            r = b - A(x)

            history.append(record(x, lam))
            stopped = watch is not None and watch(history[-1], x.copy)
            dimension = min(b.size, x.size + (stage.method == "ab"))  # that no space can exceed
            invariant = problem.space.invariant or (not prior and k >= dimension)
            invariant = invariant or (stage.method == "ab" and stalled(problem.space.H, lam))
            comparable = not prior or k == stage.cycle or invariant
            reasons = {
                stage.stop: comparable
                and stopping.met(r, lam, history[-1][3], _relative(start, x)),
                "callback": stopped,
                "invariant_subspace": invariant and not prior,
                "maxiter": len(history) == stage.maxiter,
            }
            for reason in filter(reasons.get, reasons):
                if stage.nonneg:
                    x = np.maximum(x, 0)
                    history[-1] = record(x, lam)
                return x, (history, reason, history[-1][0])
            if invariant:
                break
        if probe:
            r_probe = r_probe - probe.AZ @ probe.solve(lam)
            noise.restart()


def _choose(stage: Stage, problem: Tikhonov, probe: Tikhonov | None, noise: NoiseModel) -> float:
    if problem.trivial:
        return stage.regparam
    if probe:
        noise.update(problem, probe)
        if stage.rule == "auto":
            return noise.choose(problem, probe)
    if stage.rule == "lcurve":
        return _rules.lcurve(problem)
    if stage.rule == "gcv":
        return _rules.gcv(problem)
    if stage.rule == "dp":
        return _rules.discrepancy(problem, stage.tau * stage.noise_norm)
    return stage.regparam


def _relative(x: Array, y: Array) -> float:
    return float(norm(x - y) / (norm(y.astype(float)) or 1))
