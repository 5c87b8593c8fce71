"""One slice, volume or window of frames, and what a way to solve it must offer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from abba import _core
from abba._checks import Array
from abba._operators.base import Projector
from abba._reconstruct.plan import Plan
from abba._solvers.backend import Backend
from abba._solvers.device import Common, Device
from abba._solvers.host import Host
from abba._solvers.result import Result, State

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


@dataclass(frozen=True)
class Problem:
    A: Projector  # these two are the method's own, or their twins in a lane
    B: Projector
    b: Array  # rays without weight hold values from their neighbours
    weights: Array | None = None
    x0: Array | None = None  # without the padding
    x_true: Array | None = None
    watch: Callable[[State], object] | None = None
    model: object = None  # the kind of array that the user passed
    resident: tuple[tuple[Array, DeviceArray], ...] = ()  # `b` and its copy on a GPU, if it has one


class Method(Protocol):
    """It keeps what its problems have in common."""

    A: Projector
    B: Projector

    def solve(self, problem: Problem) -> Result: ...


class Backends:
    """Makes the back end of each solve with a pair. If `probed`, all share one run on noise."""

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
