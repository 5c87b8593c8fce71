"""All choices of a reconstruction, made before it starts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba import _checks, _core, _memory
from abba._checks import Shape
from abba._device import cuda
from abba._geometry import Geometry
from abba._operators import BACKS, ENGINES
from abba._operators.ramp import WINDOWS
from abba._reconstruct.padding import padding_for
from abba._reconstruct.source import Source
from abba._solvers.driver import describe, first_stage
from abba._solvers.footprint import Footprint
from abba._solvers.options import Plan, make_plan

METHODS = ("ab", "ba", "lsqr", "lsmr")
_SHARE = 0.8  # of the available memory, where no limit is given
_SHORTEST_CYCLE = 3  # shorter ones converge too slowly to choose unasked


@dataclass(frozen=True)
class Job:
    plan: Plan
    geometry: Geometry  # with the padding
    pad: Shape
    overflows: bool  # the data called for the padding, and not the user
    back: str
    window: str
    engine: str
    device: str
    penalty: Any
    rows_per_slab: int
    lanes: int  # slices that are solved side by side
    bytes: int

    @property
    def crop(self) -> tuple[slice, ...]:
        return tuple(
            slice(p, n - p) for p, n in zip(self.pad, self.geometry.image_shape, strict=True)
        )

    @property
    def settings(self) -> dict[str, Any]:
        """As keywords of `reconstruct`."""
        own = {name: getattr(self, name) for name in ("back", "window", "engine", "device", "pad")}
        return describe(self.plan) | own

    def slabs(self, rows: int) -> list[range]:
        return [
            range(rows)[at : at + self.rows_per_slab] for at in range(0, rows, self.rows_per_slab)
        ]


def plan_job(
    source: Source,
    *,
    method: str = "auto",
    back: str = "auto",
    window: str = "hann",
    engine: str = "native",
    device: str | None = None,
    pad: Any = "auto",
    memory: int | str | None = None,
    slab_rows: int | None = None,
    L: Any = None,
    tracks_error: bool = False,
    reserved: int = 0,
    remote: bool = False,
    **options: Any,
) -> Job:
    """`reserved` is memory that the caller needs for itself, beside the job's."""
    _checks.choice("method", method, ("auto", *METHODS))
    _checks.choice("back", back, ("auto", *BACKS))
    _checks.choice("window", window, WINDOWS)
    _checks.choice("engine", engine, ENGINES)
    device = cuda.check_name(device or "cpu")
    if device != "cpu" and not remote:
        device = f"cuda:{cuda.usable_index(device)}"
    # AB and BA give equally good images, and BA's basis comes on top of the one that AB needs.
    plan = make_plan("ab" if method == "auto" else method, **options)
    if back == "auto":
        back = "transpose" if plan.method in ("lsqr", "lsmr") and device == "cpu" else "pixel"
    geometry = source.geometry
    padding = _padding(source, False if L is not None and pad == "auto" else pad)
    if any(padding):
        geometry = geometry._with_image(
            tuple(n + 2 * p for n, p in zip(geometry.image_shape, padding, strict=True))
        )

    m, n = math.prod(geometry.sinogram_shape), math.prod(geometry.image_shape)
    footprint = Footprint(
        m, n, source.itemsize, getattr(L, "shape", (n,))[0] * (L is not None), tracks_error
    )
    budget = _budget(memory, reserved, remote)
    # Each row of a slab is read, and its image is kept until the slab is done.
    per_row = source.bytes_per_row + 2 * source.itemsize * n if geometry.ndim == 2 else 0
    fixed = (40 * m if geometry.ndim == 2 else source.bytes_per_row * source.rows) + (
        back == "filtered"
    ) * 40 * m
    restart = options.get("restart")
    if device == "cpu":
        plan = _fit(plan, restart, footprint, budget, fixed + per_row, "memory")
    elif not remote:
        free = cuda.load().free_memory(cuda.index_of(device))
        plan = _fit(plan, restart, footprint, int(_SHARE * free), 0, "GPU memory")
    fixed += footprint.bytes(first_stage(plan)) * (device == "cpu")

    rows, lanes, per_lane = source.rows, 1, 0
    if geometry.ndim == 2:
        # Without restarts the lanes share one probe, which `fixed` has counted.
        stage = first_stage(plan)
        per_lane = footprint.bytes(
            replace(stage, estimate_noise=stage.estimate_noise and stage.cycle < stage.maxiter)
        )
        most = _core.stack_lanes() * 4 // source.itemsize
        interleaved = most * source.itemsize * (m + n)
        lanes = min(most, source.rows, (budget - fixed - interleaved) // (per_lane + per_row))
        if (engine, device) != ("native", "cpu") or back == "transpose" or 2 * lanes <= most:
            lanes, per_lane, interleaved = 1, 0, 0
        rows = lanes if lanes > 1 else int(np.clip((budget - fixed) // per_row, 1, 8))
        if slab_rows is not None:
            rows = _checks.count("slab_rows", slab_rows)
        fixed += interleaved
    needed = fixed + min(rows, source.rows) * per_row + min(lanes, rows) * per_lane
    if needed > budget and (slab_rows is not None or device != "cpu"):
        raise MemoryError(
            f"slabs of {rows} rows need {_memory.pretty(needed)} of memory but the limit is "
            f"{_memory.pretty(budget)}; allow more (--memory), or use fewer (--slab-rows)"
        )
    overflows = isinstance(pad, str) and any(padding)
    return Job(
        plan, geometry, padding, overflows, back, window, engine, device, L, rows, lanes, needed
    )


def _padding(source: Source, pad: Any) -> Shape:
    ndim = source.geometry.ndim
    if isinstance(pad, str):
        _checks.choice("pad", pad, ("auto",), also="a number of pixels")
        return padding_for(source.sample, source.geometry)
    if pad is None or pad is False:
        return (0,) * ndim
    amounts = [0] * (ndim - 2) + [pad] * 2 if np.ndim(pad) == 0 else list(pad)
    if len(amounts) != ndim:
        raise ValueError(f"pad is {pad!r} but must be one number or {ndim}")
    return tuple(_checks.count("pad", amount, least=0) for amount in amounts)


def _budget(memory: int | str | None, reserved: int, remote: bool) -> int:
    available = _memory.available()
    if reserved > available:
        raise MemoryError(
            f"the image needs {_memory.pretty(reserved)} but {_memory.pretty(available)} is "
            "available; abba.reconstruct_file writes it to a file slab by slab"
        )
    if memory is None:
        return int(_SHARE * (available - reserved))
    limit = _memory.parse("memory", memory)
    return limit if remote else min(limit, available - reserved)


def _fit(
    plan: Plan, restart: int | None, footprint: Footprint, budget: int, besides: int, where: str
) -> Plan:
    stage, room = first_stage(plan), max(budget - besides, 0)
    if footprint.bytes(stage) <= room:
        return plan
    cycle = footprint.longest_cycle(stage, room)
    if restart is None and cycle >= _SHORTEST_CYCLE:
        return replace(plan, cycle=cycle)
    if restart is not None and cycle > 0:
        raise footprint.refusal(stage, room, where)
    least = footprint.bytes(replace(stage, cycle=min(stage.cycle, _SHORTEST_CYCLE)))
    raise MemoryError(
        f"one solve needs {_memory.pretty(least + besides)} of {where} even with restart="
        f"{_SHORTEST_CYCLE}, but the limit is {_memory.pretty(budget)}; allow more "
        "(--memory), or bin the data (--bin 2)"
    )
