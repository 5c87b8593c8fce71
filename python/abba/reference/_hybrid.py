"""The hybrid iteration: lines 12 to 16 of the paper's Algorithms 1 and 2, with restarts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.algorithms import AB, LSQR, REWEIGHTED
from abba._solvers.backend import Outcome, Watch
from abba._solvers.stage import Stage
from abba.reference import _rules
from abba.reference._krylov import Operator, Space, spaces_of
from abba.reference._noise import NoiseModel
from abba.reference._priors import Reweighting
from abba.reference._recycling import Recycling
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
    prior = Reweighting(A, B, b.size, x, stage) if stage.algorithm is REWEIGHTED else None
    if not prior and not (r if stage.algorithm is AB else B(r)).any():
        return x, ([], "invariant_subspace" if r.any() else "zero_residual", float(norm(r)))
    noise = NoiseModel(b, roots, stage.view_length)
    r_probe = noise.z
    stopping = Stopping(stage, r)
    history: list[tuple[float, ...]] = []

    runs = [spaces_of(stage.algorithm, A, B) for _ in ("data", "probe")]
    recycling = [
        Recycling(stage.algorithm, A, B, each) for each in (r, r_probe) if stage.basis.recycle
    ]
    start, starts, held, kept, last = x, (r, r_probe), stage.basis.cycle, 0, np.inf
    lam = 0.0
    weights: list[float] = []  # of weighted GCV, in each step since the last plain restart

    def projected_problems(spaces: Iterable[Space], r0: Array) -> Iterator[Tikhonov]:
        AZ: list[Array] = []
        LZ: list[Array] = []
        for space in spaces:
            for z in space.Z.T[len(AZ) :]:
                AZ.append(A(z))
                LZ.append(L(z) if L else np.zeros(0))
            yield Tikhonov(space, r0, np.column_stack(AZ), np.column_stack(LZ) if L else None)

    def record(x: Array, lam: float) -> tuple[float, ...]:
        error = 0.0 if x_true is None else _relative(x, x_true)
        return (
            float(norm(b - A(x))),
            prior.weight if prior else lam,
            error,
            np.sqrt(noise.variance * noise.rays),
            float(norm(x - start)),
            *problem.between,
            problem.space.scale,
            problem.space.skew,
        )

    while True:
        if not recycling:
            start, starts = x, (r, r_probe)
            weights.clear()
        spaces: list[Iterable[Space]] = [*recycling] or [
            run(r0) for run, r0 in zip(runs, starts, strict=True)
        ]
        problems = projected_problems(prior.spaces(x, r) if prior else spaces[0], starts[0])
        probes = projected_problems(spaces[1], starts[1])
        for k, problem in enumerate(islice(problems, held - kept), start=kept + 1):
            probe = next(probes) if stage.estimate_noise else None
            lam = _choose(stage, problem, probe, noise, lam, weights, start, x_true)
            x = start + problem.space.Z @ problem.solve(lam)
            r = b - A(x)
            recycled = list(zip(recycling, filter(None, (problem, probe)), strict=False))
            for process, own in recycled:
                process.note(own.solve(lam))

            history.append(record(x, lam))
            snapshot = None if prior else problem.snapshot
            stopped = watch is not None and watch(history[-1], x.copy, snapshot)
            dimension = min(b.size, x.size + (stage.algorithm is AB))  # that no space can exceed
            invariant = problem.space.invariant or (not prior and k >= dimension)
            invariant = invariant or (stage.algorithm is AB and stalled(problem.space.H, lam))
            comparable = not prior or k == stage.basis.cycle or invariant
            reasons = {
                stage.stop.name: comparable
                and stopping.met(r, lam, history[-1][3], _relative(start, x)),
                "callback": stopped,
                "invariant_subspace": invariant and not prior,
                "maxiter": len(history) == stage.stop.maxiter,
            }
            for reason in filter(reasons.get, reasons):
                if stage.prior.nonneg:
                    x = np.maximum(x, 0)
                    history[-1] = record(x, lam)
                return x, (history, reason, history[-1][0])
            if invariant:
                break
        if probe:
            r_probe = probe.r0 - probe.AZ @ probe.solve(lam)
            noise.restart()
        if recycling:
            idle = stage.basis.adaptive and abs(history[-1][0] - last) < 1e-3 * history[-1][0]
            kept = min(2, stage.basis.recycle) if idle else stage.basis.recycle
            held, last = (
                min(kept + 4, stage.basis.cycle) if idle else stage.basis.cycle,
                history[-1][0],
            )
            for process, own in recycled:
                process.keep(own, kept, lam if stage.rule.name == "auto" else 0)


def _choose(
    stage: Stage,
    problem: Tikhonov,
    probe: Tikhonov | None,
    noise: NoiseModel,
    last: float,
    weights: list[float],
    start: Array,
    x_true: Array | None,
) -> float:
    if probe and not problem.trivial:
        recycled = problem.space.discarded and stage.rule.name == "auto"
        noise.update(problem, probe, last / 6 if recycled else 0)
    if stage.rule.name == "function":
        assert stage.rule.choose is not None
        return stage.rule.choose(problem.snapshot())
    if problem.trivial:
        return stage.rule.regparam
    if probe and stage.rule.name == "auto":
        return noise.choose(problem, probe, 1 if stage.algorithm is LSQR else 2)
    if stage.rule.name == "optimal":
        assert x_true is not None
        return _rules.optimal(problem, x_true - start)
    if stage.rule.name == "wgcv":
        weights.append(_rules.stationary_weight(problem))
        return _rules.gcv(problem, float(np.mean(weights)))
    if stage.rule.name == "lcurve":
        return _rules.lcurve(problem)
    if stage.rule.name == "gcv":
        return _rules.gcv(problem)
    if stage.rule.name == "dp":
        return _rules.discrepancy(problem, stage.rule.tau * stage.rule.noise_norm)
    return stage.rule.regparam


def _relative(x: Array, y: Array) -> float:
    return float(norm(x - y) / (norm(y.astype(float)) or 1))
