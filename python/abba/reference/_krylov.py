"""The Krylov spaces: lines 3 to 11 of the paper's Algorithms 1 and 2, and Golub-Kahan."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.algorithms import AB, BA, LSQR, Algorithm

Operator = Callable[[Array], Array]


@dataclass
class Space:
    """After k steps, x = x0 + Z y, where y is to make ‖H y - β e1‖ small."""

    H: Array
    beta: float
    Z: Array
    invariant: bool
    discarded: int = 0  # directions, by recycling
    scale: float = 0.0  # of B over Aᵀ, for LSQR and LSMR
    skew: float = 0.0  # and how far B is from that multiple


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


class GolubKahan:
    """Yields the lower bidiagonal matrix of k + 1 columns, β_1 and V_k, with `scale` and `skew`."""

    def __init__(self, A: Operator, B: Operator) -> None:
        self.A, self.B = A, B
        self.scale = self.skew = self._misfit = self._total = 0.0  # these outlast a restart

    def __call__(self, residual: Array) -> Iterator[tuple[Array, float, Array]]:
        U: list[Array] = []
        V: list[Array] = []
        alpha: list[float] = []
        beta: list[float] = []
        while True:
            u, h = orthonormalize(self.A(V[-1]) if V else residual, U, max(beta[1:], default=0))
            v, g = orthonormalize(self.B(u), V, max(alpha, default=0))
            if V:
                self._compare(h[:-1], alpha[-1])
            alpha.append(g[-1])
            beta.append(h[-1])
            if V:
                c = self.scale if abs(self.scale - 1) > 0.1 else 1
                yield np.diag(alpha) / c + np.diag(beta[1:], -1), beta[0], np.column_stack(V)
            U.append(u)
            V.append(v)

    def _compare(self, column: Array, alpha: float) -> None:
        """If B = c Aᵀ, then A v has only α / c along the earlier u."""
        self.scale = self.scale or (alpha / column[-1] if alpha and column[-1] else 1.0)
        self._misfit += norm(column[:-1]) ** 2 + (column[-1] - alpha / self.scale) ** 2
        self._total += column @ column
        self.skew = float(np.sqrt(self._misfit / (max(self._total, self._misfit) or 1)))


def lsqr(process: GolubKahan, residual: Array) -> Iterator[Space]:
    for lower, beta, V in process(residual):
        yield Space(lower[:, :-1], beta, V, lower[-1, -1] == 0, 0, process.scale, process.skew)


def lsmr(process: GolubKahan, residual: Array) -> Iterator[Space]:
    for lower, beta, V in process(residual):
        H, invariant = lower.T @ lower[:, :-1], lower[-1, -1] == 0
        sign = -1 if lower[0, 0] < 0 else 1
        yield Space(
            sign * H, sign * lower[0, 0] * beta, V, invariant, 0, process.scale, process.skew
        )


def spaces_of(algorithm: Algorithm, A: Operator, B: Operator) -> Callable[[Array], Iterator[Space]]:
    """From the residual that a cycle starts with to its spaces."""
    if algorithm in (AB, BA):
        return partial(ab if algorithm is AB else ba, A, B)
    return partial(lsqr if algorithm is LSQR else lsmr, GolubKahan(A, B))
