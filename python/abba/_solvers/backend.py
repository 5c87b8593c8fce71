"""What the driver needs of a back end: the CPU, a CUDA device, or the NumPy reference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from abba._checks import Array
from abba._operators.foreign import OperatorLike
from abba._solvers.stage import Stage

Vector = TypeVar("Vector")  # flat, in the back end's memory
Map = TypeVar("Map")  # an operator on such vectors

Row = tuple[float, ...]  # the fields of a `Status`, or its first four
Outcome = tuple[list[Row], str, float]  # history, stop reason, residual norm
# It gets a row, what forms the image, and what takes a `Snapshot` if the method has one.
Watch = Callable[[Row, Callable[[], Vector], Callable[[], Any] | None], bool]


class Status(NamedTuple):
    """Of one iteration. cpp/solver/problem.hpp explains the fields."""

    residual: float
    regparam: float
    error: float
    noise: float
    size: float = 0.0
    least: float = 0.0
    greatest: float = 0.0
    scale: float = 0.0
    skew: float = 0.0


@dataclass(frozen=True)
class Operands(Generic[Vector, Map]):
    """A solve's operators and data, checked and in a back end's own types."""

    A: Map
    B: Map
    L: Map | None  # for FISTA, the denoiser
    b: Vector
    x_true: Vector | None
    support: Vector | None
    roots: Vector | None  # of the rays' weights

    def arguments(
        self, x0: Vector | None
    ) -> tuple[
        Map, Map, Map | None, Vector, Vector | None, Vector | None, Vector | None, Vector | None
    ]:
        """The first arguments of a compiled module's `solve`."""
        return self.A, self.B, self.L, self.b, x0, self.x_true, self.support, self.roots


class Backend(Protocol[Vector, Map]):
    """One serves one solve. The first array that it is given, `b`, sets its precision."""

    name: str
    memory_name: str
    allocation_errors: tuple[type[Exception], ...]
    itemsize: int

    def array(self, name: str, value: object) -> Vector:
        """A checked, flat vector."""

    def norm(self, vector: Vector) -> float: ...

    def apply(self, name: str, operator: OperatorLike, vector: Array) -> Array:
        """One product, from a NumPy array to a NumPy array."""

    def operator(self, name: str, operator: OperatorLike, rows: int, columns: int) -> Map: ...

    def available(self) -> int:
        """Bytes that the solve may use."""

    def solve(
        self,
        operands: Operands[Vector, Map],
        x0: Vector | None,
        stage: Stage,
        watch: Watch[Vector] | None,
    ) -> tuple[Vector, Outcome]: ...
