"""Plugs the NumPy iteration in where the compiled one would run."""

from __future__ import annotations

import numpy as np

from abba import _checks, _memory
from abba._checks import Array
from abba._operators.foreign import OperatorLike, host_function
from abba._solvers.algorithms import FISTA
from abba._solvers.backend import Operands, Outcome, Watch
from abba._solvers.host import host_vector
from abba._solvers.stage import Stage
from abba.reference._filtered import filtered
from abba.reference._fista import fista
from abba.reference._hybrid import hybrid
from abba.reference._krylov import Operator


class Reference:
    """A `Backend` in plain NumPy."""

    name = "cpu"
    memory_name = "memory"
    allocation_errors: tuple[type[Exception], ...] = ()
    itemsize = 0

    def array(self, name: str, value: object) -> Array:
        vector = host_vector(name, value, self.itemsize)
        self.itemsize = vector.itemsize
        return vector

    def norm(self, vector: Array) -> float:
        return float(np.linalg.norm(vector.astype(float)))

    def apply(self, name: str, operator: OperatorLike, vector: Array) -> Array:
        return host_function(name, operator, None)(vector)

    def operator(self, name: str, operator: OperatorLike, rows: int, columns: int) -> Operator:
        function = host_function(name, operator, rows)
        return lambda vector: function(vector.copy())

    def available(self) -> int:
        return _memory.available()

    def solve(
        self,
        operands: Operands[Array, Operator],
        x0: Array | None,
        stage: Stage,
        watch: Watch[Array] | None,
    ) -> tuple[Array, Outcome]:
        A, B, L, b, _, x_true, support, roots = operands.arguments(x0)
        R = np.ones(b.size) if roots is None else roots.astype(float)

        def RA(x: Array) -> Array:
            return np.asarray(R * A(x))

        def BR(r: Array) -> Array:
            return B(R * r)

        if support is None:
            x, outcome = hybrid(RA, BR, L, R * b, R, x0, x_true, stage, watch)
        elif stage.algorithm is FISTA:
            x, outcome = fista(RA, BR, L, R * b, x0, x_true, support, stage, watch)
        else:
            x, outcome = filtered(RA, BR, R * b, x0, x_true, support, stage, watch)
        return x.astype(b.dtype), outcome


def reference_backend(device: str | None, *_: object) -> Reference:
    _checks.choice("the reference's device", device, (None, "cpu"))
    return Reference()
