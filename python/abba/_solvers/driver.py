"""From a solver's arguments to its result, for every method and back end."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from abba import _checks
from abba._checks import Array, Shape
from abba._device import cuda, tensors
from abba._operators.foreign import OperatorLike, matrix_shape
from abba._solvers import cautions
from abba._solvers.backend import Backend, Map, Outcome, Row, Status, Vector
from abba._solvers.denoiser import Denoiser
from abba._solvers.footprint import Footprint
from abba._solvers.host import Host
from abba._solvers.layout import Layout, find_layout
from abba._solvers.options import SolverOptions
from abba._solvers.proximal import Proximal
from abba._solvers.result import Callback, History, Result, State, check_callback
from abba._solvers.smoothing import Smoothing
from abba._solvers.stage import FILTERED, Stage
from abba._solvers.weights import checked_weights, roots_of, without_dead_rays

if TYPE_CHECKING:
    from tqdm.auto import tqdm

_LONG_CYCLE = 1000  # lets a huge maxiter mean "no limit" without reserving a basis for it


def solve(
    backend: Backend[Vector, Map],
    method: str,
    options: SolverOptions,
    A: OperatorLike,
    B: OperatorLike,
    b: cuda.AnyArray,
    *,
    L: OperatorLike | None = None,
    shaping: Smoothing | Proximal | None = None,
    weights: cuda.AnyArray | None = None,
    roots: Array | None = None,
    x0: cuda.AnyArray | None = None,
    x_true: cuda.AnyArray | None = None,
    image_shape: Shape | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    warn: bool = False,
) -> Result:
    """`roots` are those of weights that have been checked and scaled, in place of `weights`.

    With `warn`, grave doubts about the result are Python warnings too.
    """
    check_callback(callback)
    tensors.refuse_gradients(A=A, B=B, b=b, L=L, x0=x0, weights=weights)
    if callable(options.prior) and method != "fista":
        raise ValueError(
            "a denoiser needs a filtered back projector; use abba.reconstruct or abba.fista"
        )
    stage = Stage.of(method, options)
    if L is not None and stage.has_prior:
        raise ValueError("L cannot be combined with prior or nonneg, which bring their own penalty")
    given = {"x0": x0, "x_true": x_true, "support": shaping and shaping.support}
    images = {name: x for name, x in given.items() if x is not None}
    layout = find_layout(
        A, B, _shape(b), {name: _shape(x) for name, x in images.items()}, image_shape
    )
    if weights is None:
        data = backend.array("b", b)
    else:
        checked = checked_weights(weights, _shape(b))
        data, roots = backend.array("b", without_dead_rays("b", b, checked, 0)), roots_of(checked)
    scales = None if roots is None else backend.array("weights", roots)
    start, truth, support = (
        backend.array(name, images[name]) if name in images else None for name in given
    )

    def product_size(name: str, operator: OperatorLike, columns: int) -> int:
        return backend.apply(name, operator, np.ones(columns, f"f{backend.itemsize}")).size

    m, n = layout.m, layout.n or product_size("B", B, layout.m)
    penalty_rows = 0
    if L is not None:
        penalty_rows, columns = matrix_shape("L", L) or (product_size("L", L, n), n)
        if columns != n or penalty_rows == 0:
            raise ValueError(f"L has shape {(penalty_rows, columns)} but the image has {n} pixels")
    if shaping is not None:
        stage = shaping.applied_to(stage)
        if support is None:
            support = backend.array("support", np.ones(n, np.float32))
    stage = replace(stage, view_length=layout.view_length, grid=_grid(stage, layout, n))
    if isinstance(shaping, Proximal) and shaping.denoise is not None:
        model = b if shaping.model is None else shaping.model
        L = Denoiser(shaping.denoise, shaping.regparam, layout.image_shape or (n,), model)
        penalty_rows = n
    footprint = Footprint(
        m, n, backend.itemsize, penalty_rows, x_true is not None, roots is not None
    )
    operators = (
        backend.operator("A", A, m, n),
        backend.operator("B", B, n, m),
        None if L is None else backend.operator("L", L, penalty_rows, n),
    )
    stage = _fit(stage, footprint, backend)
    steps = 0

    def regparam(status: Row) -> float:
        return status[1] if shaping is None else shaping.regparam

    def export(x: Any) -> object:
        return cuda.like(
            b, x.reshape(layout.result_shape if -1 not in layout.result_shape else (n,))
        )

    def watch(status: Row, image: Callable[[], Vector]) -> bool:
        nonlocal steps
        steps += 1
        if bar is not None:
            bar.set_postfix_str(f"residual {status[0] / norm:.3g}", refresh=False)
            bar.update()
        if callback is None:
            return False
        error = None if truth is None else status[2]
        answer = callback(State(steps, status[0], regparam(status), error, lambda: export(image())))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def run(stage: Stage, x: Vector | None) -> tuple[Vector, Outcome]:
        stage = stage.holding(min(stage.cycle, stage.maxiter, min(m, n) + 1))
        try:
            return backend.solve(
                *operators,
                data,
                x,
                truth,
                support,
                scales,
                stage,
                watch if callback or progress else None,
            )
        except backend.allocation_errors as error:  # another process took what was free
            budget = min(backend.available(), footprint.bytes(stage)) * 9 // 10
            raise footprint.refusal(stage, budget, backend.memory_name) from error

    norm, rays = backend.norm(data) or 1.0, m
    if roots is not None:
        weighted = roots.ravel() * np.ravel(cast(Array, cuda.to_host(data)))
        norm, rays = Host().norm(weighted) or 1.0, max(int(np.count_nonzero(roots)), 1)
    with ExitStack() as cleanup:
        bar = (
            cleanup.enter_context(progress_bar(stage.maxiter, "it"))
            if _checks.flag("progress", progress)
            else None
        )
        x, (rows, reason, residual) = (
            _with_prior(run, stage, start, rays) if stage.has_prior else run(stage, start)
        )
        if bar is not None:
            bar.total = steps

    if reason == "diverged" and callable(options.prior):
        raise ValueError(
            f"the denoiser makes the iteration diverge: after {len(rows)} steps the residual is "
            f"{residual / norm:.3g} times the data; it must keep the scale of its image"
        )
    statuses = [Status(*row) for row in rows]
    grave = cautions.grave(stage, statuses, reason, norm)
    table = np.array([row[:4] for row in rows], float).reshape(-1, 4).T.copy()
    table[1] = [regparam(status) for status in rows]
    noise_norm = (rows[-1][3] if rows else 0.0) if stage.estimate_noise else None
    result = Result(
        x=export(x),
        iterations=len(rows),
        stop_reason=reason,
        regparam=regparam(rows[-1]) if rows else 0.0,
        history=History(table[0], table[1], None if truth is None else table[2]),
        relative_residual=residual / norm,
        noise_norm=noise_norm,
        settings={
            "method": method,
            **options.keywords(),
            "restart": stage.restart,
            "recycle": stage.recycle or None,
            "device": backend.name,
        },
        warnings=(*grave, *cautions.mild(stage, statuses, reason, norm)),
    )
    for text in grave if warn else ():
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    return result


def progress_bar(total: int, unit: str) -> tqdm:
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit, desc="reconstructing")


def _with_prior(
    run: Callable[[Stage, Vector | None], tuple[Vector, Outcome]],
    stage: Stage,
    x0: Vector | None,
    m: int,
) -> tuple[Vector, Outcome]:
    x, (first, reason, residual) = run(replace(stage.first(), nonneg=False), x0)
    if reason == "callback" or (not first and x0 is None):
        return x, (first, reason, residual)
    noise = first[-1][3] if first else 0.0
    x, (second, reason, residual) = run(stage.rounds(len(first), noise, m), x)
    return x, (first + [(*row[:3], noise) for row in second], reason, residual)


def _fit(stage: Stage, footprint: Footprint, backend: Backend[Vector, Map]) -> Stage:
    if stage.adaptive:
        stage = footprint.economical(stage, backend.available())
        stage = stage.holding(max(stage.cycle, 1))
    needed = footprint.bytes(stage.first())
    if needed < 2**24 and backend.name == "cpu":  # asking would cost more than a small solve
        return stage
    budget = backend.available()
    if needed <= budget:
        return stage
    if (
        stage.cycle == stage.maxiter
        and footprint.longest_cycle(stage.first(), budget) >= _LONG_CYCLE
    ):
        return stage.holding(_LONG_CYCLE)
    raise footprint.refusal(stage.first(), budget, backend.memory_name)


def _grid(stage: Stage, layout: Layout, n: int) -> Shape:
    shape = layout.image_shape or (n,)
    if stage.frames > 1 or (stage.method == "fista" and len(shape) == 4 and shape[0] == 1):
        shape = shape[1:]
    differences = stage.total_variation or stage.method in FILTERED
    if (len(shape) > 3 and (differences or stage.nonneg)) or (
        differences and not layout.image_shape
    ):
        user = "the penalty" if stage.method == "fa" else "the prior"
        raise ValueError(
            f"{user} needs the image's shape, of up to 3 axes; pass image_shape=(y, x)"
        )
    return (1, 1, *shape)[-3:]


def _shape(array: Any) -> Shape:
    return tuple(array.shape if hasattr(array, "shape") else np.shape(array))
