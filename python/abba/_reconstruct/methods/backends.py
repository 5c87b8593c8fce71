"""The back ends of the solves that share a pair of projectors."""

from __future__ import annotations

from typing import Any

from abba import _core
from abba._checks import Array
from abba._operators.base import Projector
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.planning.plan import Plan
from abba._solvers.backend import Backend
from abba._solvers.device import Common, Device
from abba._solvers.host import Host


class Backends:
    """Calling it returns the back end of one solve. If `probed`, all share one run on noise."""

    def __init__(
        self,
        plan: Plan,
        A: Projector,
        B: Projector,
        probed: bool = False,
        support: Array | None = None,
    ) -> None:
        self._bytes = plan.division.bytes
        self._common = None if plan.settings.on_cpu else Common(A, B, probed, support)
        self._probe = None
        if probed and plan.settings.on_cpu:
            operators = (Host().operator("A", each, *each.shape) for each in (A, B))
            self._probe = _core.SharedProbe(next(operators), next(operators), None)

    def __call__(self, problem: Problem) -> Backend[Any, Any]:
        if self._common is None:
            return Host(self._probe, self._bytes)
        return Device(self._common.index, None, self._common, problem.resident)
