"""The CPU back end, as the driver sees it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from abba import _checks, _core, _memory
from abba._checks import Array
from abba._device import cuda
from abba._operators.foreign import host_function
from abba._solvers.options import Plan

Watch = Callable[[tuple[float, ...], Callable[[], Any]], bool]
Outcome = tuple[list[tuple[float, ...]], str, float]  # history, stop reason, residual norm


class Host:
    """Turns arguments into flat arrays and operators of one precision, that of `b`."""

    name = "cpu"
    memory_name = "memory"
    allocation_errors: tuple[type[Exception], ...] = ()

    def __init__(self, probe: _core.SharedProbe | None = None, budget: int | None = None) -> None:
        self._budget = budget
        self._probe = probe
        self.itemsize = 0

    def array(self, name: str, value: Any) -> Any:
        array = _checks.real_array(
            name, cuda.to_host(value), f"f{self.itemsize}" if self.itemsize else None
        )
        self.itemsize = array.itemsize
        return _checks.finite(name, array).reshape(-1)

    def norm(self, vector: Any) -> float:
        return float(np.sqrt(np.einsum("i,i", vector, vector, dtype=float)))

    def apply(self, name: str, operator: Any, vector: Array) -> Array:
        """One product, from a NumPy array to a NumPy array."""
        return host_function(name, operator, None)(vector)

    def operator(self, name: str, operator: Any, rows: int, columns: int) -> Any:
        function = host_function(name, operator, rows)
        if isinstance(function, _core.Operator):
            return function
        return _core.python_operator(rows, columns, function)

    def available(self) -> int:
        return self._budget or _memory.available()

    def solve(
        self, operators: list[Any], b: Any, x0: Any, x_true: Any, plan: Plan, watch: Watch | None
    ) -> tuple[Any, Outcome]:
        A, B, L = operators
        return _core.solve(A, B, L, b, x0, x_true, plan, watch, self._probe)
