"""From a solver's arguments to its result, for every algorithm and back end."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic

import numpy as np

from abba._checks import Shape
from abba._device import cuda
from abba._findings import announce, messages
from abba._solvers.algorithms import FA, FISTA, Algorithm
from abba._solvers.backend import Backend, Map, Outcome, Row, Status, Vector, Watch
from abba._solvers.diagnostics import NOT_SETTLED, PENALIZED_FROM_X0, diagnose, is_anchored
from abba._solvers.host_rules import on_demand
from abba._solvers.options import SolverOptions
from abba._solvers.result import History, Result, State
from abba._solvers.stage import Stage
from abba._solvers.system import System, place
from abba._solvers.watcher import Watcher

_LONG_CYCLE = 1000  # lets a huge maxiter mean "no limit" without reserving a basis for it
_SMALL = 2**24  # bytes; asking how much memory is free would cost more than such a solve


def solve(
    backend: Backend[Vector, Map],
    algorithm: Algorithm,
    options: SolverOptions,
    system: System,
    watcher: Watcher,
) -> Result:
    """Run the algorithm on the back end. Its findings are listed in the result, not raised."""
    if callable(options.prior) and algorithm is not FISTA:
        raise ValueError(
            "a denoiser needs a filtered back projector; use abba.reconstruct or abba.fista"
        )
    options.check_truth(system.x_true is not None)
    stage = Stage.of(algorithm, options)
    if system.L is not None and stage.reweights:
        raise ValueError("L cannot be combined with prior or nonneg, which bring their own penalty")
    run = _Run(backend, system, stage)
    with watcher.watching(options.maxiter, run.placed.data_norm, run.state) as watch:
        x, outcome = run.all_stages(watch)
    return run.result(x, outcome, options)


def with_hint_on_x0(result: Result, options: SolverOptions, x0: object) -> Result:
    """The result of a public solver, with a hint if its start is a part of the answer."""
    if x0 is None or not is_anchored(options) or not np.any(np.asarray(cuda.to_host(x0))):
        return result
    findings = (*result.findings, PENALIZED_FROM_X0(regparam=options.regparam))
    announce(findings[-1:])
    return replace(result, findings=findings, warnings=messages(findings))


def warned_of(result: Result) -> Result:
    """The result of a public solver, whose caller is warned of each serious finding."""
    for finding in result.findings:
        if finding.severity == "serious":
            warnings.warn(finding.message, RuntimeWarning, stacklevel=3)
    return result


class _Run(Generic[Vector, Map]):
    """One system on one back end, with its stage fitted to the image and to the memory."""

    def __init__(self, backend: Backend[Vector, Map], system: System, stage: Stage) -> None:
        self._backend, self._system = backend, system
        self.placed = placed = place(system, backend)
        if system.penalty is not None:
            stage = system.penalty.applied_to(stage)
        grid = _grid(stage, placed.layout.image_shape, placed.footprint.n)
        self._stage = self._fitted(replace(stage, view_length=placed.layout.view_length, grid=grid))

    def all_stages(self, watch: Watch[Vector] | None) -> tuple[Vector, Outcome]:
        stage, x0 = self._stage, self.placed.x0
        if not stage.reweights:
            return self._one_stage(stage, x0, watch)
        unconstrained = replace(stage.first(), prior=replace(stage.prior, nonneg=False))
        x, (first, reason, residual) = self._one_stage(unconstrained, x0, watch)
        if reason == "callback" or (not first and x0 is None):
            return x, (first, reason, residual)
        noise = Status(*first[-1]).noise if first else 0.0
        rounds = stage.rounds(len(first), noise, self.placed.rays)
        x, (second, reason, residual) = self._one_stage(rounds, x, watch)
        return x, (first + [(*row[:3], noise) for row in second], reason, residual)

    def state(
        self,
        iteration: int,
        row: Row,
        image: Callable[[], Vector],
        snapshot: Callable[[], Any] | None,
    ) -> State:
        status = Status(*row)
        error = None if self._system.x_true is None else status.error
        return State(
            iteration,
            status.residual,
            self._regparam(status),
            error,
            lambda: self._export(image()),
            _projected=on_demand(snapshot, self._stage.rule.choose),
        )

    def result(self, x: Vector, outcome: Outcome, options: SolverOptions) -> Result:
        rows, reason, residual = outcome
        stage, data_norm = self._stage, self.placed.data_norm
        if reason == "diverged" and callable(options.prior):
            raise ValueError(
                f"the denoiser makes the iteration diverge: after {len(rows)} steps the residual "
                f"is {residual / data_norm:.3g} times the data; it must keep the scale of its image"
            )
        statuses = [Status(*row) for row in rows]
        errors = np.array([status.error for status in statuses], float)
        history = History(
            residual_norm=np.array([status.residual for status in statuses], float),
            regparam=np.array([*map(self._regparam, statuses)], float),
            error=None if self._system.x_true is None else errors,
        )
        noise_norm = statuses[-1].noise if statuses else 0.0
        findings = diagnose(stage, statuses, reason, data_norm)
        # The automatic stop gives up after a while. A denoiser is never expected to settle.
        gave_up = reason == "auto" and len(rows) >= stage.stop.auto_steps
        penalty = self._system.penalty
        should_settle = penalty is not None and penalty.settles and not callable(options.prior)
        if gave_up and stage.algorithm is FISTA and should_settle:
            reason, findings = "maxiter", (*findings, NOT_SETTLED(iterations=len(rows)))
        return Result(
            x=self._export(x),
            iterations=len(statuses),
            stop_reason=reason,
            regparam=self._regparam(statuses[-1]) if statuses else 0.0,
            history=history,
            relative_residual=residual / data_norm,
            noise_norm=noise_norm if stage.estimate_noise else None,
            settings={
                "method": stage.algorithm.name,
                **options.keywords(),
                "restart": stage.restart,
                "recycle": stage.basis.recycle or None,
                "device": self._backend.name,
            },
            warnings=messages(findings),
            findings=findings,
        )

    def _one_stage(
        self, stage: Stage, x0: Vector | None, watch: Watch[Vector] | None
    ) -> tuple[Vector, Outcome]:
        backend, footprint = self._backend, self.placed.footprint
        largest_space = min(footprint.m, footprint.n) + 1
        stage = stage.holding(min(stage.basis.cycle, stage.stop.maxiter, largest_space))
        try:
            return backend.solve(self.placed.operands, x0, stage, watch)
        except backend.allocation_errors as error:  # another process took what was free
            budget = min(backend.available(), footprint.bytes(stage)) * 9 // 10
            raise footprint.refusal(stage, budget, backend.memory_name) from error

    def _fitted(self, stage: Stage) -> Stage:
        """The stage with a basis that fits in memory, or else a MemoryError."""
        backend, footprint = self._backend, self.placed.footprint
        if stage.basis.adaptive:
            stage = footprint.economical(stage, backend.available())
            stage = stage.holding(max(stage.basis.cycle, 1))
        needed = footprint.bytes(stage.first())
        if needed < _SMALL and backend.name == "cpu":
            return stage
        budget = backend.available()
        if needed <= budget:
            return stage
        never_restarts = stage.basis.cycle == stage.stop.maxiter
        if never_restarts and footprint.longest_cycle(stage.first(), budget) >= _LONG_CYCLE:
            return stage.holding(_LONG_CYCLE)
        raise footprint.refusal(stage.first(), budget, backend.memory_name)

    def _regparam(self, status: Status) -> float:
        penalty = self._system.penalty
        return status.regparam if penalty is None else penalty.regparam

    def _export(self, x: Any) -> object:
        """The flat vector as the caller expects an image: shaped, and of b's kind."""
        shape = self.placed.layout.result_shape
        shape = (self.placed.footprint.n,) if -1 in shape else shape
        return cuda.like(self._system.b, x.reshape(shape))


def _grid(stage: Stage, image_shape: Shape | None, n: int) -> Shape:
    """The z, y and x of the image, or of one frame of a series."""
    shape = image_shape or (n,)
    one_frame = stage.algorithm is FISTA and len(shape) == 4 and shape[0] == 1
    if stage.proximal.frames > 1 or one_frame:
        shape = shape[1:]
    takes_differences = stage.prior.total_variation or not stage.algorithm.hybrid
    too_many_axes = len(shape) > 3 and (takes_differences or stage.prior.nonneg)
    if too_many_axes or (takes_differences and not image_shape):
        user = "the penalty" if stage.algorithm is FA else "the prior"
        raise ValueError(
            f"{user} needs the image's shape, of up to 3 axes; pass image_shape=(y, x)"
        )
    return (1, 1, *shape)[-3:]
