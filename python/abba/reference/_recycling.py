"""AB- and BA-GMRES with a compressed space that is kept across restarts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.algorithms import AB, Algorithm
from abba.reference._krylov import Operator, Space, orthonormalize
from abba.reference._rules import Tikhonov


class Recycling:
    """An iterator of spaces. The directions V are orthonormal, and [r0, M V] = Q [β e1, H]."""

    def __init__(self, algorithm: Algorithm, A: Operator, B: Operator, residual: Array) -> None:
        self._M: Operator = (lambda v: A(B(v))) if algorithm is AB else (lambda v: B(A(v)))
        self._to_image: Operator = B if algorithm is AB else np.asarray
        self._r0 = self._next = residual if algorithm is AB else B(residual)
        self._V = self._MV = np.zeros((len(self._r0), 0))
        self._y = self._previous = np.zeros(0)
        self._discarded = 0

    def __iter__(self) -> Iterator[Space]:
        return self

    def __next__(self) -> Space:
        v = orthonormalize(self._next / (norm(self._next) or 1), list(self._V.T), 1)[0]
        self._V = np.column_stack([self._V, v])
        self._MV = np.column_stack([self._MV, self._M(v)])
        Q, R = np.linalg.qr(np.column_stack([self._r0, self._MV]))
        signs = np.where(np.diag(R) < 0, -1, 1)
        self._next, H = signs[-1] * Q[:, -1], (signs[:, None] * R)[:, 1:]
        Z = np.column_stack([self._to_image(v) for v in self._V.T])
        invariant = H[-1, -1] <= 1e-13 * norm(H, axis=0).max()
        return Space(H, float(norm(self._r0)), Z, invariant, self._discarded)

    def note(self, y: Array) -> None:
        self._previous, self._y = np.append(self._y, 0), y

    def keep(self, problem: Tikhonov, count: int, lam: float) -> None:
        """The last two solutions, two about `lam` unless it is 0, and dominant singular vectors."""
        around = [problem.solve(lam / 3), problem.solve(lam * 3)] if lam and count > 2 else []
        P: list[Array] = []
        for candidate in (self._y, self._previous, *around, *problem.to_y.T, *np.eye(len(self._y))):
            column, h = orthonormalize(candidate, P, 0)
            if len(P) < count and h[-1] > 1e-7 * norm(candidate):
                P.append(column)
        self._next = self._r0 - self._MV @ (around[0] if around else self._y)
        self._discarded += len(self._y) - count
        basis = np.column_stack(P)
        self._V, self._MV, self._y = self._V @ basis, self._MV @ basis, self._y @ basis
