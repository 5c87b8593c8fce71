"""One slice, volume or window of frames, and what a way to solve it must offer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from abba import _core
from abba._checks import Array
from abba._operators.base import Projector
from abba._reconstruct.plan import Plan
from abba._solvers.backend import Backend
from abba._solvers.device import choose_backend
from abba._solvers.host import Host
from abba._solvers.result import Result, State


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


class Method(Protocol):
    """It keeps what its problems have in common."""

    A: Projector
    B: Projector

    def solve(self, problem: Problem) -> Result: ...


def backend_for(plan: Plan, probe: _core.SharedProbe | None = None) -> Backend[Any, Any]:
    if plan.settings.on_cpu:
        return Host(probe, plan.division.bytes)
    return choose_backend(plan.settings.device, None)
