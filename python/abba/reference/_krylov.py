"""The Krylov spaces: lines 3 to 11 of the paper's Algorithms 1 and 2, and Golub-Kahan."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from abba._checks import Array

Operator = Callable[[Array], Array]


@dataclass
class Space:
    """After k steps, x = x0 + Z y, where y is to make ‖H y - β e1‖ small."""

    H: Array
    beta: float
    Z: Array
    invariant: bool


def orthonormalize(q: Array, basis: list[Array], scale: float) -> tuple[Array, Array]:
    """The new basis vector, and q's coordinates. `scale` tells rounding error from a vector."""
    h = np.zeros(len(basis) + 1)
    scale = max(scale, float(norm(q)))
    for _ in range(2):  # the second pass removes what rounding left of the first
        for i, w in enumerate(basis):
            h[i] += (share := q @ w)
            q = q - share * w
    if norm(q) <= 1e-13 * scale or len(basis) >= len(q):
        return 0 * q, h
    h[-1] = norm(q)
    return q / h[-1], h


def arnoldi(operator: Operator, r0: Array) -> Iterator[tuple[Array, Array]]:
    """H_k and W_k, for k = 1, 2, ..."""
    W = [orthonormalize(r0, [], 0)[0]]
    H = np.zeros((1, 0))
    while True:
        w, h = orthonormalize(operator(W[-1]), W, norm(H, axis=0).max(initial=0))
        H = np.column_stack([np.vstack([H, np.zeros(H.shape[1])]), h])
        yield H, np.column_stack(W)
        W.append(w)


def ab(A: Operator, B: Operator, residual: Array) -> Iterator[Space]:
    """Algorithm 1: Arnoldi on AB from r0 = b - A x0, and x = x0 + B W y."""
    BW = []
    for H, W in arnoldi(lambda w: A(B(w)), residual):
        BW.append(B(W[:, -1]))
        yield Space(H, float(norm(residual)), np.column_stack(BW), H[-1, -1] == 0)


def ba(A: Operator, B: Operator, residual: Array) -> Iterator[Space]:
    """Algorithm 2: Arnoldi on BA from r0 = B (b - A x0), and x = x0 + W y."""
    r0 = B(residual)
    for H, W in arnoldi(lambda w: B(A(w)), r0):
        yield Space(H, float(norm(r0)), W, H[-1, -1] == 0)


def golub_kahan(A: Operator, B: Operator, residual: Array) -> Iterator[tuple[Array, Array, Array]]:
    """The diagonal α_1...α_k+1, β_1...β_k+1 (the norm of r0, then the subdiagonal), and V_k."""
    U: list[Array] = []
    V: list[Array] = []
    alpha: list[float] = []
    beta: list[float] = []
    while True:
        u, h = orthonormalize(A(V[-1]) if V else residual, U, max(beta[1:], default=0))
        v, g = orthonormalize(B(u), V, max(alpha, default=0))
        alpha.append(g[-1])
        beta.append(h[-1])
        if V:
            yield np.array(alpha), np.array(beta), np.column_stack(V)
        U.append(u)
        V.append(v)


def _bidiagonal(alpha: Array, beta: Array) -> Array:
    return np.asarray(np.diag(alpha) + np.diag(beta[1:], -1))


def lsqr(A: Operator, B: Operator, residual: Array) -> Iterator[Space]:
    for alpha, beta, V in golub_kahan(A, B, residual):
        yield Space(_bidiagonal(alpha, beta)[:, :-1], beta[0], V, alpha[-1] == 0)


def lsmr(A: Operator, B: Operator, residual: Array) -> Iterator[Space]:
    for alpha, beta, V in golub_kahan(A, B, residual):
        lower = _bidiagonal(alpha, beta)
        yield Space(lower.T @ lower[:, :-1], alpha[0] * beta[0], V, alpha[-1] == 0)


METHODS = {"ab": ab, "ba": ba, "lsqr": lsqr, "lsmr": lsmr}
