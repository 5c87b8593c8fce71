"""How a stack or a series is divided into slabs that fit in memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from abba import _core, _memory
from abba._device import cuda
from abba._operators.astra_gpu import stackable
from abba._reconstruct.planning.cone import Cutter
from abba._reconstruct.planning.costs import Budget, Costs, astra_bytes, device_budget
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sources.source import Source
from abba._solvers.stage import Stage

_SHORTEST_CYCLE = 3  # shorter ones converge too slowly to choose unasked
_ROWS_IN_TURN = 8  # the most in a slab whose rows are solved one after another
_DENOISED_ROWS = 32  # the denoiser works on a halo too, which costs a thinner slab more
_GPU_LANES = 16
_UNLIMITED = 2**62  # bytes
_WINDOW, _OVERLAP = 20, 6  # frames that are kept from one solve, and that are dropped at each end


@dataclass(frozen=True)
class Division:
    restart: int | str | None
    rows_per_slab: int
    lanes: int  # slices that are solved side by side
    bytes: int
    cutter: Cutter | None = None  # of a volume. Its slabs are then slices of the image, not rows
    frames: int = 0  # of a coupled series, whose slabs are solved with `_OVERLAP` more at each end
    recycle: int | None = None
    window: int = 0  # the slices that the iteration keeps of one solve, if there is room for it
    threads: int = 1  # that each solve a slice of their own, where there are no lanes
    is_resident: bool = False  # whether a GPU has room for a volume's slab from its counts on

    def slabs(self, source: Source) -> list[range]:
        rows, step = source.image_shape[0] if self.cutter else source.rows, self.rows_per_slab
        return [range(rows)[at : at + step] for at in range(0, rows, step)]

    def rows_of(self, slab: range) -> range:
        """The detector rows, or the frames of a series, that this slab is solved from."""
        if self.frames:
            return range(self.frames)[max(slab.start - _OVERLAP, 0) : slab.stop + _OVERLAP]
        return self.cutter.cut(slab).rows if self.cutter else slab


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
        division = _with_threads(division, source, settings, costs, stage, budget)
    if whole.basis.adaptive and whole == costs.solver.economical(costs.stage, _UNLIMITED):
        division = replace(division, restart="auto", recycle=settings.recycle)
    else:
        division = replace(division, recycle=whole.basis.recycle or None)
    if division.bytes > budget.bytes and (settings.slab_rows is not None or not settings.on_cpu):
        raise MemoryError(
            f"slabs of {division.rows_per_slab} rows need {_memory.pretty(division.bytes)} of "
            f"memory but the limit is {_memory.pretty(budget.bytes)}; allow more (--memory), or "
            "use fewer (--slab-rows)"
        )
    return division


def divide_series(source: Source, settings: Settings, costs: Costs, budget: Budget) -> Division:
    assert source.timeline is not None
    views = max(len(geometry.vectors) for geometry in source.timeline.geometries) / source.shape[0]
    solver = costs.solver.bytes(costs.stage)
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
        batches = (room - interleaved - lanes * per_lane) // (lanes * costs.per_row)
        rows = settings.slab_rows or lanes * max(min(batches, _least_rows(settings) // lanes), 1)
        solves = interleaved + min(lanes, rows) * per_lane
    else:
        rows = settings.slab_rows or min(
            max(room // costs.per_row, 1),
            max(_ROWS_IN_TURN, _least_rows(settings), 8 * source.halo),
        )
        lanes, solves = 1, 0
    return rows, lanes, base + solves + min(rows, source.rows) * costs.per_row


def _with_threads(
    division: Division,
    source: Source,
    settings: Settings,
    costs: Costs,
    stage: Stage,
    budget: Budget,
) -> Division:
    """The division, with as many slices at a time as the memory that is left allows.

    The Fourier projectors use all threads for one slice, but what comes between them does not.
    """
    is_filtered = settings.engine == "fourier" and settings.back == "filtered"
    if not (is_filtered and settings.on_cpu) or budget.remote or callable(settings.prior):
        return division
    each = costs.solver.bytes(stage) + costs.per_thread
    fitting = max((budget.bytes - division.bytes) // each, 0) + 1
    threads = min(_core.thread_count(), division.rows_per_slab, source.rows, fitting)
    return replace(division, threads=threads, bytes=division.bytes + (threads - 1) * each)


def _divide_for_a_gpu(
    source: Source, settings: Settings, costs: Costs, per_lane: int, base: int, budget: Budget
) -> tuple[int, int, int]:
    """The slices of a parallel beam are projected together, as one volume."""
    fitting = max((budget.bytes - base) // costs.per_row, 1)
    lanes = min(_GPU_LANES, source.rows, fitting)
    together = stackable(source.geometry) and settings.engine != "fourier"
    if budget.remote:
        lanes = 1
    else:
        room = device_budget(settings) - costs.on_device - per_lane
        lane = per_lane + astra_bytes(settings, costs.solver.m, costs.solver.n)
        lanes = max(min(lanes, room // lane), 1) if together and not callable(settings.prior) else 1
        most = max((room - (lanes - 1) * lane) // costs.on_device_per_row, 1)
        if min(settings.slab_rows or 0, source.rows) > max(most, lanes):
            raise MemoryError(
                f"the GPU's memory holds slabs of {most} rows, and not of {settings.slab_rows}; "
                "use fewer (--slab-rows)"
            )
        fitting = min(fitting, max(most, lanes), share_of_a_gpu(source.rows, settings))
    rows = settings.slab_rows or min(fitting, max(lanes, _ROWS_IN_TURN, _least_rows(settings)))
    return rows, lanes, base + min(rows, source.rows) * costs.per_row


def share_of_a_gpu(slices: int, settings: Settings) -> int:
    """The most slices in a slab, if each of the GPUs is to have one."""
    return math.ceil(slices / len(cuda.indices_of(settings.device or "")))


def _least_rows(settings: Settings) -> int:
    """The rows that a slab should have, if memory allows."""
    return 1 if settings.denoise is None else _DENOISED_ROWS


def _has_stack_kernels(settings: Settings) -> bool:
    """A denoiser is not called from several threads."""
    native = settings.engine == "native" and settings.back != "transpose"
    return native and not callable(settings.prior)


def _fit_cycle(settings: Settings, costs: Costs, budget: Budget) -> Stage:
    """The solve with the longest cycle that fits, or else a MemoryError."""
    whole = costs.stage
    if settings.on_cpu:
        limit, besides, where = budget.bytes, costs.fixed + costs.per_row, "memory"
    elif budget.remote:
        return whole
    else:
        limit, besides, where = device_budget(settings), costs.on_device, "GPU memory"
    room, solver = max(limit - besides, 0), costs.solver
    if whole.basis.adaptive:
        short = solver.economical(whole, room)
        if short.basis.cycle >= _SHORTEST_CYCLE:
            return short
    stage = whole.first()
    if solver.bytes(stage) <= room:
        return whole
    cycle = solver.longest_cycle(stage, room)
    if settings.restart is None and cycle >= _SHORTEST_CYCLE:
        return replace(whole, basis=solver.restarted(stage, room).basis)
    if isinstance(settings.restart, int) and cycle > 0:
        raise solver.refusal(stage, room, where)
    least = solver.bytes(stage.with_basis(cycle=min(stage.basis.cycle, _SHORTEST_CYCLE)))
    more = "allow more (--memory)" if settings.on_cpu else "pass --device cpu"
    factor = max(math.ceil(math.sqrt((least + besides) / max(limit, 1))), 2)
    raise MemoryError(
        f"one solve needs {_memory.pretty(least + besides)} of {where} even with restart="
        f"{_SHORTEST_CYCLE}, but the limit is {_memory.pretty(limit)}; {more}, or bin the "
        f"data (--bin {factor})"
    )
