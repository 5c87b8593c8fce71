"""What every method offers: what it accepts, what it needs, and how it solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from abba._checks import Array
from abba._findings import Finding
from abba._operators.base import Projector
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
from abba._solvers.result import Result, State

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


@dataclass(frozen=True)
class Problem:
    """One slice, one volume, or one window of frames."""

    A: Projector  # these two are the solver's own, or their twins in a lane
    B: Projector
    b: Array  # rays without weight hold values from their neighbours
    weights: Array | None = None
    x0: Array | None = None  # without the padding
    x_true: Array | None = None
    watch: Callable[[State], object] | None = None
    model: object = None  # the kind of array that the user passed
    wide_rows: Array | None = None  # marks those in which the object is wider than the plan knows
    corners: Array | None = None  # (y, x): pixels beyond the plan's field that hold a part of it
    allowed: Array | None = None  # like the padded image: the pixels within the user's support
    resident: tuple[tuple[Array, DeviceArray], ...] = ()  # `b` and its copy on a GPU, if it has one
    findings: tuple[Finding, ...] = ()  # about its data


class Solver(Protocol):
    """Solves the problems of one plan, and keeps what they have in common."""

    A: Projector
    B: Projector

    def solve(self, problem: Problem) -> Result: ...


@dataclass(frozen=True)
class DeviceProblem:
    """One slice or one volume whose data are on a GPU, and whose image stays there."""

    b: DeviceArray  # (rows, views, columns)
    data_norm: float
    x: DeviceArray  # (slices, y, x) with the padding, which the solver fills
    watch: Callable[[State], object] | None = None


@runtime_checkable
class ResidentSolver(Protocol):
    """A `Solver` for the Fourier engine or for a cone, that needs no data on the host."""

    def solve_on_device(self, problems: Sequence[DeviceProblem]) -> Iterator[Result]:
        """Yields each problem's result, without the image. It may work ahead of them."""


class Method(ABC):
    name: str  # as `method=` and --method spell it
    title: str  # as a sentence does
    needs: Needs

    def objection(self, request: Request) -> str | None:
        """Why it cannot serve this request, as a sentence for the user, or None if it can."""
        if feature := proximal_feature(request):
            return f"{feature} cannot be used with method={self.name!r}"
        return None

    @abstractmethod
    def ignored_options(self, settings: Settings) -> set[str]:
        """The keywords of `reconstruct` that have no effect under these chosen settings."""

    @abstractmethod
    def solver(self, plan: Plan) -> Solver: ...

    @abstractmethod
    def projector_pairs(self, steps: int) -> float:
        """About how many forward and back projections take as long as a solve of these steps."""


def proximal_feature(request: Request) -> str | None:
    """What the request has that only a method with a proximal step can serve."""
    if callable(request.settings.prior):
        return "a denoiser"
    if request.settings.is_constrained:
        return "bounds" if request.settings.support is None else "a support"
    return "a series" if request.is_series else None


def refusal_of_L(method: Method) -> str:
    return f"method={method.name!r} takes no L; use method='ab'"
