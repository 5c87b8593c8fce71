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
from abba._reconstruct.planning.division import Division, divide, share_of_a_gpu
from abba._reconstruct.planning.helix import HelixCutter
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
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
    """The whole volume if that fits, and otherwise the thickest slabs that do.

    Thinner slabs are worth it if they can then stay on a GPU, and each of several GPUs gets one.
    """
    settings, slices = request.settings, request.source.image_shape[0]
    if settings.on_cpu or budget.remote:
        return _divide(request, needs, costs, budget, cutter, one_step, cutter.thickest)
    is_direct = one_step or not needs.iterative  # so a slab's overlap costs little
    thickest = cutter.thickest
    if is_direct and settings.slab_rows is None:
        thickest = min(thickest, share_of_a_gpu(slices, settings))
    division = _divide(request, needs, costs, budget, cutter, one_step, thickest)
    if isinstance(cutter, HelixCutter):  # which is corrected a turn at a time, on the host
        return division
    thickness, room = division.rows_per_slab if division.cutter else slices, device_budget(settings)
    if division.cutter:
        costs = replace(costs, stage=_stage_of_slabs(costs, settings, needs))

    def exceeds(thickness: int) -> bool:
        return _resident_bytes(request, costs, cutter, thickness, one_step) > room

    if not exceeds(thickness):
        return replace(division, is_resident=True)
    fitting = bisect.bisect_left(range(1, thickness), True, key=exceeds)
    if not is_direct or settings.slab_rows or fitting * _THINNER < thickness:
        return division
    thinner = _divide(request, needs, costs, budget, cutter, one_step, fitting)
    return replace(thinner, is_resident=True)


def _divide(
    request: Request,
    needs: Needs,
    costs: Costs,
    budget: Budget,
    cutter: Cutter,
    one_step: bool,
    thickest: int,
) -> Division:
    source, settings = request.source, request.settings
    slices, asked = source.image_shape[0], settings.slab_rows
    may_stay_whole = asked >= min(slices, source.rows) if asked else slices <= thickest
    if may_stay_whole and costs.solver.n < _MOST_VOXELS:
        try:
            return divide(source, settings, costs, budget)
        except MemoryError:
            if asked is not None:
                raise
    stage = _stage_of_slabs(costs, settings, needs)
    costs, on_a_gpu = replace(costs, stage=stage), not (settings.on_cpu or budget.remote)
    limits = _Bytes(budget.bytes, device_budget(settings) if on_a_gpu else math.inf)

    def needed(thickness: int) -> _Bytes:
        return _slab_bytes(request, costs, cutter, thickness, one_step, _starts(slices, thickness))

    if not needs.iterative and needed(asked or 1).device > limits.device:
        limits = limits._replace(
            device=math.inf
        )  # the back projector then takes some views at a time

    def exceeds(thickness: int) -> bool:
        return any(map(operator.gt, needed(thickness), limits))

    thickness = asked or bisect.bisect_left(range(1, min(slices, thickest + 1)), True, key=exceeds)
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


def _stage_of_slabs(costs: Costs, settings: Settings, needs: Needs) -> Stage:
    """Thick slabs are worth more than a long basis, as their overlap costs less."""
    stage = costs.stage
    if isinstance(settings.restart, int):
        return stage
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


def _resident_bytes(
    request: Request, costs: Costs, cutter: Cutter, thickness: int, one_step: bool
) -> int:
    """The memory of a GPU that corrects, solves and denoises the worst slab of this thickness."""
    source, settings = request.source, request.settings
    slices = range(source.image_shape[0])
    cuts = [
        cutter.cut(slices[start : start + thickness]) for start in _starts(len(slices), thickness)
    ]
    is_whole = thickness >= len(slices)
    rows = source.rows if is_whole else max(len(cut.rows) for cut in cuts)
    m = costs.solver.m // source.rows * rows
    planes = max(len(cut.planes) for cut in cuts)
    n = costs.solver.n if is_whole else planes * math.prod(cutter.grid.geometry.image_shape[1:])
    reading = source.bytes_per_row * (rows + 2 * source.halo)
    solver = replace(costs.solver, m=m, n=n).bytes(costs.stage.first())
    solving = solver // (_COARSER if one_step else 1) + astra_bytes(settings, m, n) + 4 * n
    denoising = 4 * (m + 3 * n) + denoiser_bytes(settings, (planes, *source.image_shape[1:]))
    if is_whole:
        return max(reading, solving, denoising)
    return reading + max(solving, denoising) + 8 * n  # the slabs before and after it are there too


def _starts(slices: int, thickness: int) -> tuple[int, ...]:
    """The first slices of three slabs, of which one nearly always needs most."""
    return 0, slices // 4, slices - thickness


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
