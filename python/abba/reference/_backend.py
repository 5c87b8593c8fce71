"""Plugs the NumPy iteration in where the compiled one would run."""

from __future__ import annotations

from typing import Any

from abba import _checks
from abba._operators.foreign import host_function
from abba._solvers.host import Host, Outcome, Watch
from abba._solvers.options import Plan
from abba.reference._hybrid import hybrid


class Reference(Host):
    def operator(self, name: str, operator: Any, rows: int, columns: int) -> Any:
        function = host_function(name, operator, rows)
        return lambda vector: function(vector.copy())

    def solve(
        self, operators: list[Any], b: Any, x0: Any, x_true: Any, plan: Plan, watch: Watch | None
    ) -> tuple[Any, Outcome]:
        A, B, L = operators
        x, outcome = hybrid(A, B, L, b.astype(float), x0, x_true, plan, watch)
        return x.astype(b.dtype), outcome


def reference_backend(device: str | None, *_: Any) -> Host:
    _checks.choice("the reference's device", device, (None, "cpu"))
    return Reference()
