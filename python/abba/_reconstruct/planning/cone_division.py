"""How a cone-beam volume is divided into slabs that fit in memory."""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from abba import _memory
from abba._reconstruct.planning.cone import Cutter
from abba._reconstruct.planning.costs import (
    Budget,
    Costs,
    astra_bytes,
    denoiser_bytes,
    device_budget,
    ramp_bytes,
)
from abba._reconstruct.planning.division import Division, divide
from abba._reconstruct.planning.request import Needs, Request
from abba._solvers.stage import Stage

_MOST_VOXELS = 1.9e9  # that the native projectors can index
_RECYCLED = 3  # directions, in the short cycles of a slab
_COARSER = 8  # at least, is the copy on which one step is mended; the step itself needs little
_THINNER = 4  # times; slabs that are thinner still would mostly solve their overlap
_IMAGES_ON_THE_HOST = 4  # of a slab that a GPU solves: its support, its result, and those kept


class _Bytes(NamedTuple):
    host: float
    device: float


def divide_volume(
    request: Request, needs: Needs, costs: Costs, budget: Budget, cutter: Cutter, one_step: bool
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
    costs, on_a_gpu = replace(costs, stage=stage), not (settings.on_cpu or budget.remote)
    limits = _Bytes(budget.bytes, device_budget(settings) if on_a_gpu else math.inf)

    def needed(thickness: int) -> _Bytes:
        starts = (0, slices // 4, slices - thickness)
        return _slab_bytes(request, costs, cutter, thickness, one_step, starts)

    if not needs.iterative and needed(asked or 1).device > limits.device:
        limits = limits._replace(
            device=math.inf
        )  # the back projector then takes some views at a time

    def exceeds(thickness: int) -> bool:
        return any(map(operator.gt, needed(thickness), limits))

    thickness = asked or bisect.bisect_left(
        range(1, min(slices, cutter.thickest + 1)), True, key=exceeds
    )
    if thickness == 0 or exceeds(thickness):
        raise _refusal(needed(thickness or 1), limits, asked, needs.iterative)

    def even(thickness: int) -> int:
        return math.ceil(slices / math.ceil(slices / thickness))

    def most(thickness: int) -> float:
        starts = range(0, slices, thickness)
        return _slab_bytes(request, costs, cutter, thickness, one_step, starts).host

    # A slab between those three may need more. If thinner ones do not mend that, it gets that much.
    if not asked:
        thinner = dict.fromkeys(map(even, range(thickness, thickness // _THINNER, -1)))
        thickness = next((each for each in thinner if most(each) <= limits.host), even(thickness))
    reserved = max(needed(thickness).host, min(most(thickness), 2**62))
    recycle = stage.basis.recycle or None
    return Division(stage.restart, thickness, 1, int(reserved), cutter, recycle=recycle)


def _short_cycles(stage: Stage, needs: Needs) -> Stage:
    """Thick slabs are worth more than a long basis, as their overlap costs less."""
    recycle = stage.basis.recycle or (_RECYCLED if stage.algorithm.recycles else 0)
    cycle = stage.basis.cycle
    if needs.slab_cycle is not None:
        cycle = min(cycle, needs.slab_cycle + recycle)
    return stage.with_basis(adaptive=False, recycle=recycle).holding(cycle)


def _slab_bytes(
    request: Request,
    costs: Costs,
    cutter: Cutter,
    thickness: int,
    one_step: bool,
    starts: Iterable[int],
) -> _Bytes:
    """The memory of the worst of these slabs. The next one's rows are read meanwhile."""
    source = request.source
    slices = range(source.image_shape[0])
    cuts = [cutter.cut(slices[start : start + thickness]) for start in starts]
    widest, planes = max(cuts, key=lambda cut: len(cut.rows)), max(len(cut.planes) for cut in cuts)
    rows, shape = len(widest.rows), cutter.shape_of(widest)
    m, n = math.prod(shape), planes * math.prod(cutter.grid.geometry.image_shape[1:])
    if n >= _MOST_VOXELS:
        return _Bytes(math.inf, 0)
    data = source.itemsize * m + ramp_bytes(request, shape)
    reading = source.bytes_per_row * (rows + 2 * source.halo)
    solver, settings = replace(costs.solver, m=m, n=n).bytes(costs.stage.first()), request.settings
    solver += costs.spare_images * source.itemsize * n
    if settings.on_cpu:
        return _Bytes(data + reading + solver, 0)
    kept = (max(len(cut.kept) for cut in cuts), *source.image_shape[1:])
    denoiser = denoiser_bytes(settings, kept) + 4 * math.prod(kept)
    solving = (solver + astra_bytes(settings, m, n)) / (_COARSER if one_step else 1)
    images = _IMAGES_ON_THE_HOST * source.itemsize * n
    return _Bytes(data + reading + images, max(solving, denoiser))


def _refusal(needed: _Bytes, limits: _Bytes, asked: int | None, iterative: bool) -> MemoryError:
    on_host = needed.host > limits.host
    least, limit = (each.host if on_host else each.device for each in (needed, limits))
    amount = f"{_memory.pretty(int(min(least, 2**62)))}{'' if on_host else ' of GPU memory'}"
    short = f"{amount}, but the limit is {_memory.pretty(int(limit))}"
    more = "allow that much (--memory)" if on_host else "use a larger GPU"
    if asked:
        return MemoryError(
            f"slabs of {asked} slices need {short}; {more}, or use fewer (--slab-rows)"
        )
    # Binning leaves the number of views, so the data shrink by its square alone.
    excess = max(map(operator.truediv, needed, limits))
    factor = max(math.ceil(math.sqrt(min(excess, 4096))), 2) if math.isfinite(excess) else 4
    remedies = [more, f"bin the data (--bin {factor})", "take slices near the middle (--rows)"]
    if iterative:
        remedies.append("use --method fbp")
    return MemoryError(
        f"the cone is too wide for slabs to help: the rays that see one outer slice need {short}; "
        f"{', '.join(remedies[:-1])}, or {remedies[-1]}"
    )
