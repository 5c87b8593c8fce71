"""What a reconstruction needs of memory, and how it is divided to fit."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, replace

from abba import _core, _memory
from abba._device import cuda
from abba._operators.astra_gpu import overhead, stackable
from abba._operators.foreign import OperatorLike
from abba._reconstruct.cone import Cutter
from abba._reconstruct.grid import Grid
from abba._reconstruct.settings import Settings
from abba._reconstruct.source import Source
from abba._solvers.footprint import Footprint
from abba._solvers.stage import RECYCLING, Stage

_SHARE = 0.8  # of the available memory, where no limit is given
_SHORTEST_CYCLE = 3  # shorter ones converge too slowly to choose unasked
_ROWS_IN_TURN = 8  # the most in a slab whose rows are solved one after another
_GPU_LANES = 16
_TABLES = 40  # bytes per datum, of a slice projector's tables or of a ramp filter's
_FILTERED = 4  # copies of a cone's data that the ramp filter makes, with its margins
_MOST_VOXELS = 1.9e9  # that the native projectors can index
_SLAB_CYCLES = {"fa": 4, "fista": 2**31, "fbp": 2**31}  # steps between restarts; otherwise 6
_SLAB_RECYCLED = 3
_WINDOW, _OVERLAP = 20, 6  # frames that are kept from one solve, and that are dropped at each end


@dataclass(frozen=True)
class Budget:
    bytes: int
    remote: bool  # the work is done on other machines, whose devices cannot be asked

    @classmethod
    def of(cls, memory: int | str | None, reserved: int, remote: bool) -> Budget:
        """`reserved` is memory that this process needs for the image, beside the work."""
        available = _memory.available()
        if reserved > available:
            raise MemoryError(
                f"the image needs {_memory.pretty(reserved)} but {_memory.pretty(available)} is "
                "available; abba.reconstruct_file writes it to a file slab by slab"
            )
        if memory is None:
            return cls(int(_SHARE * (available - reserved)), remote)
        limit = _memory.parse("memory", memory)
        return cls(limit if remote else min(limit, available - reserved), remote)


@dataclass(frozen=True)
class Costs:
    """In bytes of host memory."""

    solver: Footprint
    fixed: int  # of the operators, and of a volume's data
    per_row: int  # of a slab of slices: the next is read while its data and its image are held

    @property
    def on_device(self) -> int:
        """Of a GPU's memory, for ASTRA and the buffers around it."""
        return overhead(self.solver.m, self.solver.n)


@dataclass(frozen=True)
class Division:
    restart: int | str | None
    rows_per_slab: int
    lanes: int  # slices that are solved side by side
    bytes: int
    cutter: Cutter | None = None  # of a volume. Its slabs are then slices of the image, not rows
    frames: int = 0  # of a coupled series, whose slabs are solved with `_OVERLAP` more at each end
    recycle: int | None = None

    def slabs(self, source: Source) -> list[range]:
        rows, step = source.image_shape[0] if self.cutter else source.rows, self.rows_per_slab
        return [range(rows)[at : at + step] for at in range(0, rows, step)]

    def rows_of(self, slab: range) -> range:
        """Of the detector, or the frames of a series."""
        if self.frames:
            return range(self.frames)[max(slab.start - _OVERLAP, 0) : slab.stop + _OVERLAP]
        return self.cutter.cut(slab).rows if self.cutter else slab


def costs_of(
    source: Source, grid: Grid, settings: Settings, penalty: OperatorLike | None, tracks_error: bool
) -> Costs:
    m, n = math.prod(grid.geometry.sinogram_shape), math.prod(grid.geometry.image_shape)
    penalty_rows = 0 if penalty is None else getattr(penalty, "shape", (n,))[0]
    weighted = source.weighted or settings.weights is not None
    solver = Footprint(m, n, source.itemsize, penalty_rows, tracks_error, weighted)
    source = replace(source, bytes_per_row=source.bytes_per_row * (2 if weighted else 1))
    ramp = _TABLES * m if settings.back == "filtered" else 0
    if grid.geometry.ndim == 3:
        ramp = _FILTERED * source.itemsize * m if ramp else 0
        return Costs(solver, ramp + source.bytes_per_row * source.shape[1], 0)
    return Costs(
        solver,
        ramp + _TABLES * m + 2 * source.halo * source.bytes_per_row,
        source.bytes_per_row + source.itemsize * (2 * n + m),
    )


def divide(source: Source, settings: Settings, costs: Costs, budget: Budget) -> Division:
    """The longest cycle for one solve comes first, and then as many rows as fit."""
    whole = _fit_cycle(settings, costs, budget)
    stage = whole.first()
    base = costs.fixed + (costs.solver.bytes(stage) if settings.on_cpu else 0)
    if source.geometry.ndim == 3:
        division = Division(whole.restart, source.rows, 1, base)
    else:
        division = Division(
            whole.restart, *_divide_rows(source, settings, costs, stage, base, budget)
        )
    if whole.adaptive and whole == costs.solver.economical(
        Stage.of(settings.method, settings), 2**62
    ):
        division = replace(division, restart="auto", recycle=settings.recycle)
    else:
        division = replace(division, recycle=whole.recycle or None)
    if division.bytes > budget.bytes and (settings.slab_rows is not None or not settings.on_cpu):
        raise MemoryError(
            f"slabs of {division.rows_per_slab} rows need {_memory.pretty(division.bytes)} of "
            f"memory but the limit is {_memory.pretty(budget.bytes)}; allow more (--memory), or "
            "use fewer (--slab-rows)"
        )
    return division


def divide_volume(
    source: Source, settings: Settings, costs: Costs, budget: Budget, cutter: Cutter
) -> Division:
    """Whole if that fits, and otherwise in the thickest slabs that do."""
    slices, asked = source.image_shape[0], settings.slab_rows
    if asked is None or asked >= min(slices, source.rows):
        try:
            if costs.solver.n < _MOST_VOXELS:
                return divide(source, settings, costs, budget)
        except MemoryError:
            if asked is not None:
                raise
    whole = Stage.of(settings.method, settings)
    if not isinstance(settings.restart, int):
        whole = replace(whole, adaptive=False)
        if settings.method in RECYCLING:
            whole = replace(whole, recycle=whole.recycle or _SLAB_RECYCLED)
        whole = whole.holding(
            min(whole.cycle, _SLAB_CYCLES.get(settings.method, 6) + whole.recycle)
        )
    views, _, columns = source.shape
    plane = math.prod(cutter.grid.geometry.image_shape[1:])
    limit = budget.bytes
    if not (settings.on_cpu or budget.remote):
        limit = min(
            limit, int(_SHARE * cuda.load().free_memory(cuda.index_of(settings.device or "")))
        )

    def needed(thickness: int) -> float:
        """By the worst slab, which is at one end. The next one's rows are read meanwhile."""
        cuts = [
            cutter.cut(range(slices)[at : at + thickness])
            for at in (0, slices // 4, slices - thickness)
        ]
        rows, n = max(len(cut.rows) for cut in cuts), max(len(cut.planes) for cut in cuts) * plane
        m = views * rows * columns
        data = (_FILTERED + 1) * source.itemsize * m + source.bytes_per_row * (
            rows + 2 * source.halo
        )
        data += 0 if settings.on_cpu else overhead(m, n)
        return (
            data + replace(costs.solver, m=m, n=n).bytes(whole.first())
            if n < _MOST_VOXELS
            else math.inf
        )

    thickness = asked or bisect.bisect_right(range(1, slices), float(limit), key=needed)
    if thickness == 0 or needed(thickness) > limit:
        least = needed(thickness or 1)
        factor = next(k for k in range(2, 2**16) if least / k**3 <= limit or k == 64)
        raise MemoryError(
            f"slabs of {thickness} slices need {_memory.pretty(int(least))}, but the limit is "
            f"{_memory.pretty(limit)}; allow more (--memory), or use fewer (--slab-rows)"
            if asked
            else f"the cone is too wide for slabs to help: the rays that see one outer slice need "
            f"{_memory.pretty(int(min(least, 2**62)))}, but the limit is {_memory.pretty(limit)}; "
            f"allow that much (--memory), bin the data (--bin {factor}), take slices near the "
            "middle (--rows), or use --method fbp"
        )
    thickness = asked or math.ceil(slices / math.ceil(slices / thickness))
    return Division(
        whole.restart, thickness, 1, int(needed(thickness)), cutter, 0, whole.recycle or None
    )


def divide_series(source: Source, settings: Settings, costs: Costs, budget: Budget) -> Division:
    assert source.timeline is not None
    views = max(len(geometry.vectors) for geometry in source.timeline.geometries) / source.shape[0]
    solver = costs.solver.bytes(Stage.of(settings.method, settings))
    per_frame = max(views, 1) * (
        costs.fixed + (source.timeline.depth or 1) * (solver + costs.per_row)
    )
    frames, fitting = source.rows, int(budget.bytes / per_frame)
    kept = settings.slab_rows or (
        frames
        if frames <= min(fitting, _WINDOW + 2 * _OVERLAP)
        else min(_WINDOW, fitting - 2 * _OVERLAP)
    )
    window = min(max(kept, 1) + 2 * _OVERLAP, frames)
    if window > fitting:
        raise MemoryError(
            f"a window of {window} frames needs {_memory.pretty(int(window * per_frame))} but the "
            f"limit is {_memory.pretty(budget.bytes)}; allow more (--memory), or bin the data "
            "(--bin 2)"
        )
    return Division(None, kept, 1, int(window * per_frame), frames=frames)


def _divide_rows(
    source: Source, settings: Settings, costs: Costs, stage: Stage, base: int, budget: Budget
) -> tuple[int, int, int]:
    """The rows of a slab, the lanes, and the bytes of it all."""
    # Without restarts the lanes share one probe, which `base` has counted.
    own_probe = stage.estimate_noise and stage.restart is not None
    per_lane = costs.solver.bytes(replace(stage, estimate_noise=own_probe))
    if not settings.on_cpu:
        return _divide_for_a_gpu(source, settings, costs, per_lane, base, budget)
    width = _core.stack_lanes() * 4 // source.itemsize
    interleaved = width * source.itemsize * (costs.solver.m + costs.solver.n)
    room = budget.bytes - base
    lanes = min(width, source.rows, (room - interleaved) // (per_lane + costs.per_row))
    if _has_stack_kernels(settings) and 2 * lanes > width:
        rows = settings.slab_rows or lanes
        solves = interleaved + min(lanes, rows) * per_lane
    else:
        rows = settings.slab_rows or min(
            max(room // costs.per_row, 1), max(_ROWS_IN_TURN, 8 * source.halo)
        )
        lanes, solves = 1, 0
    return rows, lanes, base + solves + min(rows, source.rows) * costs.per_row


def _divide_for_a_gpu(
    source: Source, settings: Settings, costs: Costs, per_lane: int, base: int, budget: Budget
) -> tuple[int, int, int]:
    """The slices of a parallel beam are projected together, as one volume."""
    fitting = max((budget.bytes - base) // costs.per_row, 1)
    lanes = min(_GPU_LANES, source.rows, fitting)
    if not stackable(source.geometry) or callable(settings.prior) or budget.remote:
        lanes = 1
    else:
        free = cuda.load().free_memory(cuda.index_of(settings.device or ""))
        lanes = max(min(lanes, int(_SHARE * free) // (per_lane + costs.on_device) - 1), 1)
    rows = settings.slab_rows or min(fitting, max(lanes, _ROWS_IN_TURN))
    return rows, lanes, base + min(rows, source.rows) * costs.per_row


def _has_stack_kernels(settings: Settings) -> bool:
    """A denoiser is not called from several threads."""
    native = settings.engine == "native" and settings.back != "transpose"
    return native and not callable(settings.prior)


def _fit_cycle(settings: Settings, costs: Costs, budget: Budget) -> Stage:
    whole = Stage.of(settings.method, settings)
    if settings.on_cpu:
        limit, besides, where = budget.bytes, costs.fixed + costs.per_row, "memory"
    elif budget.remote:
        return whole
    else:
        free = cuda.load().free_memory(cuda.index_of(settings.device or ""))
        limit, besides, where = int(_SHARE * free), costs.on_device, "GPU memory"
    room, solver = max(limit - besides, 0), costs.solver
    if whole.adaptive and (short := solver.economical(whole, room)).cycle >= _SHORTEST_CYCLE:
        return short
    stage = whole.first()
    if solver.bytes(stage) <= room:
        return whole
    cycle = solver.longest_cycle(stage, room)
    if settings.restart is None and cycle >= _SHORTEST_CYCLE:
        short = solver.restarted(stage, room)
        return replace(whole, cycle=short.cycle, recycle=short.recycle)
    if isinstance(settings.restart, int) and cycle > 0:
        raise solver.refusal(stage, room, where)
    least = solver.bytes(replace(stage, cycle=min(stage.cycle, _SHORTEST_CYCLE)))
    raise MemoryError(
        f"one solve needs {_memory.pretty(least + besides)} of {where} even with restart="
        f"{_SHORTEST_CYCLE}, but the limit is {_memory.pretty(limit)}; allow more "
        "(--memory), or bin the data (--bin 2)"
    )
