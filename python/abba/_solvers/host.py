"""The CPU back end, as the driver sees it."""

from __future__ import annotations

import math

import numpy as np

from abba import _checks, _core, _memory
from abba._checks import Array
from abba._device import cuda
from abba._operators.foreign import OperatorLike, host_function
from abba._solvers.backend import Operands, Outcome, Watch
from abba._solvers.stage import Stage


def host_vector(name: str, value: object, itemsize: int) -> Array:
    """Flat and finite. An `itemsize` of 0 leaves the precision to the value."""
    array = _checks.real_array(name, cuda.to_host(value), f"f{itemsize}" if itemsize else None)
    return _checks.finite(name, array).reshape(-1)


def norm_of(values: Array) -> float:
    """The 2-norm of all values, summed in float64."""
    if values.dtype == np.float32 and values.ndim in (2, 3) and values.strides[-1] == 4:
        return math.sqrt(_core.squared_norm(values if values.ndim == 3 else values[:, None]))
    axes = list(range(values.ndim))
    return float(np.sqrt(np.einsum(values, axes, values, axes, [], dtype=float)))


class Host:
    """A `Backend` on NumPy arrays and the compiled solver."""

    name = "cpu"
    memory_name = "memory"
    allocation_errors: tuple[type[Exception], ...] = ()

    def __init__(
        self, probe: _core.SharedProbe | None = None, budget: int | None = None, b: object = None
    ) -> None:
        self._b = b
        self._budget = budget
        self._probe = probe
        self.itemsize = 0

    def array(self, name: str, value: object) -> Array:
        vector = host_vector(name, value, self.itemsize)
        self.itemsize = vector.itemsize
        return vector

    def norm(self, vector: Array) -> float:
        return norm_of(vector)

    def apply(self, name: str, operator: OperatorLike, vector: Array) -> Array:
        return host_function(name, operator, None, self._b)(vector)

    def operator(
        self, name: str, operator: OperatorLike, rows: int, columns: int
    ) -> _core.Operator:
        function = host_function(name, operator, rows, self._b)
        if isinstance(function, _core.Operator):
            return function
        return _core.python_operator(rows, columns, function)

    def available(self) -> int:
        return self._budget or _memory.available()

    def solve(
        self,
        operands: Operands[Array, _core.Operator],
        x0: Array | None,
        stage: Stage,
        watch: Watch[Array] | None,
    ) -> tuple[Array, Outcome]:
        return _core.solve(*operands.arguments(x0), stage, watch, self._probe)
