"""What a reconstruction needs of memory, and what it may use."""

from __future__ import annotations

import math
from dataclasses import dataclass

from abba import _memory
from abba._checks import Shape
from abba._denoise.design import VOLUME
from abba._denoise.device import SLICES_HELD
from abba._device import cuda
from abba._operators import fourier_device, ramp_device
from abba._operators.astra_gpu import overhead
from abba._operators.fourier_fan import band_for
from abba._reconstruct.planning.grid import Grid
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.planning.windows import window_bytes
from abba._solvers.footprint import Footprint
from abba._solvers.stage import Stage

_SHARE = 0.8  # of the available memory, where no limit is given
_TABLES = 40  # bytes per datum, of a slice projector's tables or of a ramp filter's
_DENOISER_COPIES = 4  # of a slab's image: its two neighbours, and those of two passes
_DENOISER_SLICES = 30  # that the halos of those add
_RAMP_COPIES = 2, 4  # of a cone's filtered data with their margins: for the CPU, and for a GPU
_TILED_MARGIN = 72  # rows, by which the tiled back projector pads its copy of each widened view
_SLABS_ON_DEVICE = 7  # of images: three that the denoiser reads, and those on their way out
_SPARE_IMAGES = 6  # by which the iteration for few views exceeds FA-GMRES with its shortest cycle
_FAN_GRID = 45  # bytes per pixel, of the parallel rays behind a fan's Fourier projectors


@dataclass(frozen=True)
class Budget:
    bytes: int
    remote: bool  # as in `Request`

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

    stage: Stage  # the solve as it was asked for
    solver: Footprint
    fixed: int  # of the operators, and of a volume's data
    per_row: int  # of a slab of slices: the next is read while its data and its image are held
    on_device: int = 0  # of a GPU's memory, for the projectors and the denoiser
    on_device_per_row: int = 0  # likewise, of a slab that stays there
    spare_images: int = 0  # of a volume, that the iteration for few views needs beyond the solver's
    per_thread: int = 0  # of the operators, for each further slice that is projected at that time


def device_budget(settings: Settings) -> int:
    """The bytes that a run may use on each of its GPUs."""
    return int(_SHARE * min(map(cuda.load().free_memory, cuda.indices_of(settings.device or ""))))


def ramp_bytes(request: Request, shape: Shape) -> int:
    """What a cone's filtered back projector needs for data of (views, rows, columns)."""
    views, rows, columns = shape
    margins = _TILED_MARGIN if request.settings.engine == "tiled" else 0
    copies = _RAMP_COPIES[not request.settings.on_cpu]
    return request.source.itemsize * views * (copies * rows + margins) * columns


def astra_bytes(settings: Settings, m: int, n: int) -> int:
    """Of a GPU's memory, for ASTRA, the ramp filter, and the buffers around them."""
    return overhead(m, n) + (ramp_device.workspace(m) if settings.back == "filtered" else 0)


def denoiser_bytes(settings: Settings, shape: Shape) -> int:
    """Of a GPU's memory, for an image of this shape."""
    slices = min(SLICES_HELD, 4 * math.prod(shape[:-2]))
    return 0 if settings.denoise is None else 4 * slices * math.prod(shape[-2:])


def costs_of(request: Request, grid: Grid, needs: Needs, window: int = 0) -> Costs:
    """The memory that a request needs, once its settings are chosen. `window` is the division's."""
    source, settings = request.source, request.settings
    m, n = math.prod(grid.geometry.sinogram_shape), math.prod(grid.geometry.image_shape)
    penalty_rows = 0 if request.L is None else getattr(request.L, "shape", (n,))[0]
    weighted = source.weighted or settings.weights is not None
    stage = Stage.of(needs.algorithm, settings)
    solver = Footprint(m, n, source.itemsize, penalty_rows, request.has_x_true, weighted)
    row = source.bytes_per_row * (2 if weighted else 1)
    filters = settings.back == "filtered"
    if grid.geometry.ndim == 3:
        ramp = ramp_bytes(request, grid.geometry.sinogram_shape) if filters else 0
        # The denoiser's images take the place of the solver's, which are freed by then.
        device = astra_bytes(settings, m, n)
        spare = _SPARE_IMAGES if window else 0
        more = spare * source.itemsize * n
        fixed = ramp + row * source.rows + more * settings.on_cpu
        return Costs(stage, solver, fixed, 0, device + more, spare_images=spare)
    tables = _TABLES * m * (2 if filters else 1)
    if settings.engine == "fourier" and grid.geometry.divergent:
        across = max(*grid.geometry.image_shape, source.shape[-1])
        tables += math.ceil(_FAN_GRID * band_for(settings.window) * across**2)
    fixed, per_row = tables + 2 * source.halo * row, row + source.itemsize * (2 * n + m)
    if settings.denoise is not None:
        fixed += min(_DENOISER_SLICES, 3 * source.rows) * source.itemsize * n
        per_row += _DENOISER_COPIES * source.itemsize * n
    device, resident = denoiser_bytes(settings, (source.rows, *grid.geometry.image_shape)), 4 * n
    if settings.engine == "fourier":
        device += (
            3 * fourier_device.footprint(m, n, grid.geometry.divergent) + 8 * source.halo * row
        )
        resident = 2 * row + 4 * (_SLABS_ON_DEVICE * n + m)
        device += 4 * n * min(2 * VOLUME.halo, source.rows) * (settings.denoise is not None)
    else:
        device += astra_bytes(settings, m, n)
    if window:
        iterating = window_bytes(grid.geometry, window, source.rows, source.itemsize)
        fixed, device = fixed + iterating, device + iterating
    return Costs(stage, solver, fixed, per_row, device, resident, per_thread=tables // 2)
