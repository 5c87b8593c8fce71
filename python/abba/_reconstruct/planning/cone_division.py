"""How a cone-beam volume is divided into slabs that fit in memory."""

from __future__ import annotations

import bisect
import math
from dataclasses import replace

from abba import _memory
from abba._operators.astra_gpu import overhead
from abba._reconstruct.planning.cone import Cutter
from abba._reconstruct.planning.costs import Budget, Costs, device_budget, ramp_bytes
from abba._reconstruct.planning.division import Division, divide
from abba._reconstruct.planning.request import Needs, Request
from abba._solvers.stage import Stage

_MOST_VOXELS = 1.9e9  # that the native projectors can index
_RECYCLED = 3  # directions, in the short cycles of a slab


def divide_volume(
    request: Request, needs: Needs, costs: Costs, budget: Budget, cutter: Cutter
) -> Division:
    """The whole volume if that fits, and otherwise the thickest slabs that do."""
    source, settings = request.source, request.settings
    slices, asked = source.image_shape[0], settings.slab_rows
    may_stay_whole = asked >= min(slices, source.rows) if asked else slices <= cutter.thickest
    if may_stay_whole and costs.solver.n < _MOST_VOXELS:
        try:
            return divide(source, settings, costs, budget)
        except MemoryError:
            if asked is not None:
                raise
    stage = costs.stage if isinstance(settings.restart, int) else _short_cycles(costs.stage, needs)
    limit = budget.bytes
    if not (settings.on_cpu or budget.remote):
        limit = min(limit, device_budget(settings))

    def needed(thickness: int) -> float:
        return _slab_bytes(request, replace(costs, stage=stage), cutter, thickness)

    thickness = asked or bisect.bisect_right(
        range(1, min(slices, cutter.thickest + 1)), float(limit), key=needed
    )
    if asked and needed(asked) > limit:
        raise MemoryError(
            f"slabs of {asked} slices need {_memory.pretty(int(needed(asked)))}, but the limit is "
            f"{_memory.pretty(limit)}; allow more (--memory), or use fewer (--slab-rows)"
        )
    if thickness == 0 or needed(thickness) > limit:
        raise _too_wide(needed(thickness or 1), limit)
    thickness = asked or math.ceil(slices / math.ceil(slices / thickness))  # slabs of even size
    recycle = stage.basis.recycle or None
    return Division(stage.restart, thickness, 1, int(needed(thickness)), cutter, recycle=recycle)


def _short_cycles(stage: Stage, needs: Needs) -> Stage:
    """Thick slabs are worth more than a long basis, as their overlap costs less."""
    recycle = stage.basis.recycle or (_RECYCLED if stage.algorithm.recycles else 0)
    cycle = stage.basis.cycle
    if needs.slab_cycle is not None:
        cycle = min(cycle, needs.slab_cycle + recycle)
    return stage.with_basis(adaptive=False, recycle=recycle).holding(cycle)


def _slab_bytes(request: Request, costs: Costs, cutter: Cutter, thickness: int) -> float:
    """The memory of the worst slab, which is at one end. The next one's rows are read meanwhile."""
    source = request.source
    slices = range(source.image_shape[0])
    starts = (0, len(slices) // 4, len(slices) - thickness)
    cuts = [cutter.cut(slices[start : start + thickness]) for start in starts]
    widest, planes = max(cuts, key=lambda cut: len(cut.rows)), max(len(cut.planes) for cut in cuts)
    rows, shape = len(widest.rows), cutter.shape_of(widest)
    m, n = math.prod(shape), planes * math.prod(cutter.grid.geometry.image_shape[1:])
    if n >= _MOST_VOXELS:
        return math.inf
    data = source.itemsize * m + ramp_bytes(request, shape)
    reading = source.bytes_per_row * (rows + 2 * source.halo)
    device = 0 if request.settings.on_cpu else overhead(m, n)
    return data + reading + device + replace(costs.solver, m=m, n=n).bytes(costs.stage.first())


def _too_wide(least: float, limit: int) -> MemoryError:
    factor = next((k for k in range(2, 64) if least / k**3 <= limit), 64)
    return MemoryError(
        "the cone is too wide for slabs to help: the rays that see one outer slice need "
        f"{_memory.pretty(int(min(least, 2**62)))}, but the limit is {_memory.pretty(limit)}; "
        f"allow that much (--memory), bin the data (--bin {factor}), take slices near the "
        "middle (--rows), or use --method fbp"
    )
