"""From a solver's arguments to its result, for every method and back end."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from abba import _checks
from abba._checks import Shape
from abba._device import cuda
from abba._operators.foreign import matrix_shape
from abba._solvers.footprint import ROUND, Footprint
from abba._solvers.host import Host, Outcome
from abba._solvers.layout import Layout, find_layout
from abba._solvers.options import Plan
from abba._solvers.result import History, Result, State

_LONG_CYCLE = 1000  # lets a huge maxiter mean "no limit" without reserving a basis for it
_FIRST_STAGE = 25  # most iterations spent on a first image and the noise level, before a prior


def solve(
    backend: Host,
    plan: Plan,
    A: Any,
    B: Any,
    b: Any,
    *,
    L: Any = None,
    x0: Any = None,
    x_true: Any = None,
    image_shape: Any = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
) -> Result:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r} but must be a function of the solver's state")
    if L is not None and plan.has_prior:
        raise ValueError("L cannot be combined with prior or nonneg, which bring their own penalty")
    images = {name: x for name, x in (("x0", x0), ("x_true", x_true)) if x is not None}
    layout = find_layout(
        A, B, _shape(b), {name: _shape(x) for name, x in images.items()}, image_shape
    )
    data = backend.array("b", b)
    start, truth = (
        backend.array(name, images[name]) if name in images else None for name in ("x0", "x_true")
    )

    def product_size(name: str, operator: Any, columns: int) -> int:
        return backend.apply(name, operator, np.ones(columns, f"f{backend.itemsize}")).size

    m, n = layout.m, layout.n or product_size("B", B, layout.m)
    penalty_rows = 0
    if L is not None:
        penalty_rows, columns = matrix_shape("L", L) or (product_size("L", L, n), n)
        if columns != n or penalty_rows == 0:
            raise ValueError(f"L has shape {(penalty_rows, columns)} but the image has {n} pixels")
    plan = replace(plan, view_length=layout.view_length, grid=_grid(plan, layout, n))
    footprint = Footprint(m, n, backend.itemsize, penalty_rows, x_true is not None)
    operators = [
        backend.operator("A", A, m, n),
        backend.operator("B", B, n, m),
        None if L is None else backend.operator("L", L, penalty_rows, n),
    ]
    plan = _fit(plan, footprint, backend)
    steps = 0

    def export(x: Any) -> Any:
        return cuda.like(
            b, x.reshape(layout.result_shape if -1 not in layout.result_shape else (n,))
        )

    def watch(status: tuple[float, ...], image: Callable[[], Any]) -> bool:
        nonlocal steps
        steps += 1
        if bar is not None:
            bar.set_postfix_str(f"residual {status[0] / norm:.3g}", refresh=False)
            bar.update()
        if callback is None:
            return False
        error = None if truth is None else status[2]
        answer = callback(State(steps, status[0], status[1], error, lambda: export(image())))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def run(stage: Plan, x: Any) -> tuple[Any, Outcome]:
        stage = replace(stage, cycle=min(stage.cycle, stage.maxiter, min(m, n) + 1))
        try:
            return backend.solve(
                operators, data, x, truth, stage, watch if callback or progress else None
            )
        except backend.allocation_errors as error:  # another process took what was free
            budget = min(backend.available(), footprint.bytes(stage)) * 9 // 10
            raise footprint.refusal(stage, budget, backend.memory_name) from error

    norm = backend.norm(data) or 1.0
    with ExitStack() as cleanup:
        bar = (
            cleanup.enter_context(progress_bar(plan.maxiter, "it"))
            if _checks.flag("progress", progress)
            else None
        )
        x, (rows, reason, residual) = (_with_prior if plan.has_prior else _plain)(
            run, plan, start, m
        )
        if bar is not None:
            bar.total = steps

    table = np.array(rows, float).reshape(-1, 4).T.copy()
    return Result(
        x=export(x),
        iterations=len(rows),
        stop_reason=reason,
        regparam=rows[-1][1] if rows else 0.0,
        history=History(table[0], table[1], None if truth is None else table[2]),
        relative_residual=residual / norm,
        noise_norm=(rows[-1][3] if rows else 0.0) if plan.estimate_noise else None,
        settings=describe(plan) | {"device": backend.name},
    )


def progress_bar(total: int, unit: str) -> Any:
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit, desc="reconstructing")


def describe(plan: Plan) -> dict[str, Any]:
    """The arguments that would give this plan again."""
    regparam: Any = plan.rule if plan.rule != "fixed" else plan.regparam or None
    return {
        "method": plan.method,
        "regparam": plan.weight if plan.weight >= 0 and plan.rule == "auto" else regparam,
        "stop": None if plan.stop == "never" else plan.stop,
        "maxiter": plan.maxiter,
        "restart": plan.cycle if plan.cycle < plan.maxiter else None,
        "noise_norm": plan.noise_norm
        if plan.noise_norm or "dp" in (plan.rule, plan.stop)
        else None,
        "tau": plan.tau,
        "tol": plan.tol,
        "prior": "tv" if plan.total_variation else None,
        "nonneg": plan.nonneg,
    }


def first_stage(plan: Plan) -> Plan:
    """The hybrid solve that comes before a prior, or the plan itself if it has none."""
    if not plan.has_prior:
        return plan
    steps = min(_FIRST_STAGE, max(plan.maxiter // 4, min(ROUND, plan.maxiter // 2)))
    return replace(plan, maxiter=steps, cycle=min(plan.cycle, steps), stop="auto", tol=1e-2)


_Run = Callable[[Plan, Any], tuple[Any, Outcome]]


def _plain(run: _Run, plan: Plan, x0: Any, m: int) -> tuple[Any, Outcome]:
    return run(plan, x0)


def _with_prior(run: _Run, plan: Plan, x0: Any, m: int) -> tuple[Any, Outcome]:
    x, (first, reason, residual) = run(replace(first_stage(plan), nonneg=False), x0)
    if reason == "callback" or (not first and x0 is None):
        return x, (first, reason, residual)
    noise = first[-1][3] if first else 0.0
    rounds = replace(
        plan,
        method="reweighted",
        rule="fixed",
        estimate_noise=False,
        maxiter=plan.maxiter - len(first),
        cycle=min(plan.cycle, ROUND),
        noise_deviation=(plan.noise_norm or noise) / math.sqrt(m),
    )
    x, (second, reason, residual) = run(rounds, x)
    return x, (first + [(*row[:3], noise) for row in second], reason, residual)


def _fit(plan: Plan, footprint: Footprint, backend: Host) -> Plan:
    needed = footprint.bytes(first_stage(plan))
    if needed < 2**24 and backend.name == "cpu":  # asking would cost more than a small solve
        return plan
    budget = backend.available()
    if needed <= budget:
        return plan
    if (
        plan.cycle == plan.maxiter
        and footprint.longest_cycle(first_stage(plan), budget) >= _LONG_CYCLE
    ):
        return replace(plan, cycle=_LONG_CYCLE)
    raise footprint.refusal(first_stage(plan), budget, backend.memory_name)


def _grid(plan: Plan, layout: Layout, n: int) -> Shape:
    shape = layout.image_shape or (n,)
    if plan.has_prior and (len(shape) > 3 or (plan.total_variation and layout.image_shape is None)):
        raise ValueError(
            "the prior needs the image's shape, of up to 3 axes; pass image_shape=(y, x)"
        )
    return (1, 1, *shape)[-3:]


def _shape(array: Any) -> Shape:
    return tuple(array.shape if hasattr(array, "shape") else np.shape(array))
