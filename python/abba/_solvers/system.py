"""The equations of a solve: as the caller gives them, and checked and placed on a back end."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, cast

import numpy as np

from abba._checks import Array, Shape
from abba._device import cuda, tensors
from abba._device.cuda import AnyArray
from abba._operators.foreign import OperatorLike, matrix_shape
from abba._solvers.backend import Backend, Map, Operands, Vector
from abba._solvers.denoiser import Denoiser
from abba._solvers.footprint import Footprint
from abba._solvers.host import norm_of
from abba._solvers.layout import Layout, find_layout
from abba._solvers.penalty import Penalty
from abba._solvers.weights import checked_weights, roots_of, without_dead_rays


@dataclass(frozen=True)
class System:
    """A x ≈ b. `ab_gmres` explains the fields that it shares."""

    A: OperatorLike
    B: OperatorLike
    b: AnyArray
    L: OperatorLike | None = None
    penalty: Penalty | None = None
    weights: AnyArray | None = None
    roots: Array | None = None  # in place of `weights`: the roots of ones that are checked already
    x0: AnyArray | None = None
    x_true: AnyArray | None = None
    image_shape: Shape | None = None
    model: object = None  # the kind of array that a denoiser gets, if not that of `b`


@dataclass(frozen=True)
class Placed(Generic[Vector, Map]):
    operands: Operands[Vector, Map]
    x0: Vector | None
    layout: Layout
    footprint: Footprint
    data_norm: float  # with the weights; 1 if b is zero
    rays: int  # those with a weight


def place(system: System, backend: Backend[Vector, Map]) -> Placed[Vector, Map]:
    """Check the system, and give its arrays and operators to the back end."""
    A, B, b, penalty = system.A, system.B, system.b, system.penalty
    tensors.refuse_gradients(A=A, B=B, b=b, L=system.L, x0=system.x0, weights=system.weights)
    given = {"x0": system.x0, "x_true": system.x_true, "support": penalty and penalty.support}
    shapes = {name: _shape(image) for name, image in given.items() if image is not None}
    layout = find_layout(A, B, _shape(b), shapes, system.image_shape)

    data, roots = _data_and_roots(system, backend)
    placed_roots = None if roots is None else backend.array("weights", roots)
    x0, x_true, support = (
        None if image is None else backend.array(name, image) for name, image in given.items()
    )
    m, n = layout.m, layout.n or _product_size(backend, "B", B, layout.m)
    L, penalty_rows = _third_operator(system, backend, layout.image_shape or (n,), n)
    if penalty is not None and support is None:
        support = backend.array("support", np.ones(n, np.float32))
    operands = Operands(
        A=backend.operator("A", A, m, n),
        B=backend.operator("B", B, n, m),
        L=None if L is None else backend.operator("L", L, penalty_rows, n),
        b=data,
        x_true=x_true,
        support=support,
        roots=placed_roots,
    )

    if roots is None:
        data_norm, rays = backend.norm(data), m
    else:
        data_norm = norm_of(roots.ravel() * np.ravel(cast(Array, cuda.to_host(data))))
        rays = max(int(np.count_nonzero(roots)), 1)
    footprint = Footprint(
        m, n, backend.itemsize, penalty_rows, x_true=x_true is not None, weighted=roots is not None
    )
    return Placed(operands, x0, layout, footprint, data_norm or 1.0, rays)


def _data_and_roots(system: System, backend: Backend[Vector, Map]) -> tuple[Vector, Array | None]:
    """b on the back end, and the roots of the weights on the host."""
    if system.weights is None:
        return backend.array("b", system.b), system.roots
    weights = checked_weights(system.weights, _shape(system.b))
    return backend.array("b", without_dead_rays("b", system.b, weights, 0)), roots_of(weights)


def _third_operator(
    system: System, backend: Backend[Vector, Map], image_shape: Shape, n: int
) -> tuple[OperatorLike | None, int]:
    """L or the denoiser, if there is either, and the number of its rows."""
    L, penalty = system.L, system.penalty
    if penalty is not None and penalty.denoise is not None:
        model = system.b if system.model is None else system.model
        return Denoiser(penalty.denoise, penalty.regparam, image_shape, model), n
    if L is None:
        return None, 0
    rows, columns = matrix_shape("L", L) or (_product_size(backend, "L", L, n), n)
    if columns != n or rows == 0:
        raise ValueError(f"L has shape {(rows, columns)} but the image has {n} pixels")
    return L, rows


def _product_size(
    backend: Backend[Vector, Map], name: str, operator: OperatorLike, columns: int
) -> int:
    return backend.apply(name, operator, np.ones(columns, f"f{backend.itemsize}")).size


def _shape(array: Any) -> Shape:
    return tuple(array.shape if hasattr(array, "shape") else np.shape(array))
