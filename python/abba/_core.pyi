from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from numpy.typing import NDArray

from abba._solvers.stage import Stage

compiler: str
cuda_build: str
level_cell: int

def simd_levels() -> list[str]: ...
def simd_level() -> str: ...
def set_simd_level(level: str, /) -> None: ...
def stack_lanes() -> int: ...
def thread_count() -> int: ...
def set_checkpoint(function: Callable[[], None] | None, /) -> None: ...
def set_thread_count(count: int, /) -> None: ...
def keep_large_blocks(keep: bool, /) -> None: ...
def empty_bytes(size: int, /) -> NDArray[Any]: ...
def jobs_of(function: Callable[[], object], /) -> list[tuple[int, float]]: ...

class Projection:
    forward: ClassVar[Projection]
    transpose: ClassVar[Projection]
    pixel: ClassVar[Projection]
    fbp: ClassVar[Projection]
    pixel_transpose: ClassVar[Projection]
    fbp_transpose: ClassVar[Projection]

class Operator:
    def __call__(self, vector: NDArray[Any]) -> NDArray[Any]: ...

class _Projector:
    def __init__(
        self,
        rays: NDArray[Any],
        rows: int,
        columns: int,
        size: Sequence[int],
        spacing: Sequence[float],
        divergent: bool,
    ) -> None: ...
    def operator(self, projection: Projection, /) -> Operator: ...

class SliceProjector(_Projector): ...
class VolumeProjector(_Projector): ...

class RowFft:
    def __init__(self, length: int, /) -> None: ...
    def convolve(
        self, rows: NDArray[Any], left: int, response: NDArray[Any], out: NDArray[Any]
    ) -> None: ...
    def spectra(
        self,
        rows: NDArray[Any],
        weights: NDArray[Any] | None,
        factors: NDArray[Any],
        out: NDArray[Any],
    ) -> None: ...

class Gridding:
    margin: ClassVar[int]
    taps: ClassVar[int]
    steps: ClassVar[int]
    def __init__(
        self,
        width: int,
        x_scales: NDArray[Any],
        height: int,
        y_scales: NDArray[Any],
        steps: NDArray[Any],
        samples: int,
        weights: NDArray[Any],
        /,
    ) -> None: ...
    def sample(self, spectrum: NDArray[Any], lines: NDArray[Any], /) -> None: ...
    def superpose(self, lines: NDArray[Any], image: NDArray[Any], /) -> None: ...

class Rebinning:
    taps: ClassVar[int]
    steps: ClassVar[int]
    def __init__(
        self,
        offsets: int,
        directions: int,
        turns: NDArray[Any],
        firsts: list[int],
        weights: NDArray[Any],
        views: list[tuple[NDArray[Any], NDArray[Any]]],
        /,
    ) -> None: ...
    def sample(self, grid: NDArray[Any], samples: NDArray[Any], /) -> None: ...
    def spread(self, samples: NDArray[Any], grid: NDArray[Any], /) -> None: ...

class TiledProjector:
    def __init__(
        self,
        rays: NDArray[Any],
        rows: int,
        columns: int,
        size: list[int],
        spacing: list[float],
        sources: list[list[float]],
        places: list[float],
        side: int,
    ) -> None: ...
    def layout(self) -> tuple[int, int, int, int]: ...
    def apply(self, padded: NDArray[Any], support: NDArray[Any] | None) -> NDArray[Any]: ...

class Lanes:
    def __init__(self, count: int, /) -> None: ...
    def enter(self) -> None: ...
    def leave(self) -> None: ...
    @staticmethod
    def set_alone(alone: bool, /) -> None: ...
    def operator(
        self, lane: int, projector: SliceProjector, projection: Projection, /
    ) -> Operator: ...

class SharedProbe:
    def __init__(self, A: Operator, B: Operator, L: Operator | None, /) -> None: ...

def apply_batch(
    projector: SliceProjector, projection: Projection, rows: NDArray[Any], /
) -> NDArray[Any]: ...
def shrink(
    noisy: Sequence[NDArray[Any]],
    pilot: Sequence[NDArray[Any]],
    support: NDArray[Any] | None,
    first: int,
    out: NDArray[Any],
    levels: Sequence[NDArray[Any]],
    limits: NDArray[Any],
    variances: NDArray[Any],
    scale: float,
) -> None: ...
def restore(
    noisy: Sequence[NDArray[Any]],
    pilot: Sequence[NDArray[Any]],
    support: NDArray[Any] | None,
    first: int,
    out: NDArray[Any],
    along_z: Sequence[float],
    across: Sequence[float],
) -> None: ...
def halve(fine: Sequence[NDArray[Any]]) -> NDArray[Any]: ...
def add_doubled(
    plus: NDArray[Any], minus: NDArray[Any], support: NDArray[Any] | None, fine: NDArray[Any]
) -> None: ...
def python_operator(
    rows: int, columns: int, function: Callable[[NDArray[Any]], NDArray[Any]], /
) -> Operator: ...
def solve(
    A: Operator,
    B: Operator,
    L: Operator | None,
    b: NDArray[Any],
    x0: NDArray[Any] | None,
    x_true: NDArray[Any] | None,
    support: NDArray[Any] | None,
    roots: NDArray[Any] | None,
    stage: Stage,
    watch: Callable[..., bool] | None,
    probe: SharedProbe | None,
) -> tuple[NDArray[Any], tuple[list[tuple[float, ...]], str, float]]: ...

# The corrections of rows. cpp/rows/passes.hpp and stripes.hpp say what each does.
stripe_constants: dict[str, float]

def calibrate(
    readings: NDArray[Any],
    flat_field: Sequence[NDArray[Any]] | None,
    take_log: bool,
    out: NDArray[Any],
) -> NDArray[Any]: ...
def fill_in(row: NDArray[Any], is_bad: NDArray[Any]) -> None: ...
def hit_scales(*samples_and_clear: NDArray[Any] | float) -> NDArray[Any]: ...
def bright_readings(values: NDArray[Any], scales: NDArray[Any], /) -> NDArray[Any]: ...
def mix_views(
    values: NDArray[Any], views: NDArray[Any], weights: NDArray[Any], /
) -> NDArray[Any]: ...
def squared_norm(values: NDArray[Any], /) -> float: ...
def suspect_columns(groups: NDArray[Any], bends: NDArray[Any], /) -> tuple[Any, ...]: ...
def typical_slopes(groups: NDArray[Any], /) -> NDArray[Any]: ...
def find_steps(halves: NDArray[Any], peak: float, center: float | None, /) -> tuple[Any, ...]: ...
def suspect_gain_errors(
    halves: NDArray[Any], center: float | None, /
) -> tuple[NDArray[Any], float, float]: ...
