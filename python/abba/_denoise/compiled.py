"""The denoiser's three passes and its scales, in the compiled core."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from abba import _core, _spare
from abba._blocks import widened
from abba._checks import Array, Shape
from abba._denoise.design import NoiseSpectrum

CELL: int = _core.level_cell  # pixels along each side of a cell that has one level of noise
ROUNDING = 1e-7  # of the largest pixel; float32 cannot hold a smaller noise
LEVELS = 1e-8, 1e8  # the range in which a level's products stay within float32


def cells_of(shape: Shape) -> tuple[int, int]:
    """The shape of a slice's levels."""
    return -(-shape[-2] // CELL), -(-shape[-1] // CELL)


def surroundings(
    region: tuple[slice, slice], shape: Shape, noise: NoiseSpectrum
) -> tuple[tuple[slice, slice], tuple[slice, slice]]:
    """The pixels that a (y, x) region's result depends on, and the cells that hold just those."""
    group = 2 ** (noise.scales - 1)  # the cells along the side of one at the coarsest scale
    side, reach = group * CELL, noise.reach
    cells = [
        slice(max(part.start - reach, 0) // side * group, -(-(part.stop + reach) // side) * group)
        for part in region
    ]
    pixels = [
        slice(part.start * CELL, min(part.stop * CELL, size))
        for part, size in zip(cells, shape, strict=True)
    ]
    return (pixels[0], pixels[1]), (cells[0], cells[1])


def halved_levels(levels: Sequence[Array]) -> list[Array]:
    """The levels of the halved slices, each of whose cells covers four."""
    return list(_core.halve([np.clip(each, *LEVELS).astype(np.float32) for each in levels]))


def denoised(
    slices: Sequence[Array],
    wanted: range,
    noise: NoiseSpectrum,
    levels: Sequence[Array],
    support: Array | None = None,
) -> Array:
    """The wanted slices without their noise, as (slices, y, x).

    Each slice has its `levels`: for each cell, the factor of the noise's variance. A slice's result
    depends on the design's halo of slices around it. It is zero outside the (y, x) `support`, as
    the slices must be.
    """
    design, given = noise.design, range(len(slices))
    if noise.deviation <= ROUNDING * _rough_peak(slices, wanted):
        return np.array(slices[wanted.start : wanted.stop])
    noisy = [np.ascontiguousarray(each, np.float32) for each in slices]
    levels = [np.clip(each, *LEVELS).astype(np.float32) for each in levels]

    variances = np.ascontiguousarray(noise.variances.swapaxes(1, 2), np.float32)  # as (z, x, y)

    def shrink(some: range, held: range, pilot: list[Array], limits: Array) -> Array:
        out = _spare.empty((len(some), *noisy[0].shape), np.float32)
        part, first = slice(held.start, held.stop), some.start - held.start
        scale = 1 / noise.deviation
        _core.shrink(
            noisy[part], pilot, support, first, out, levels[part], limits, variances, scale
        )
        return out

    filtered_slices = widened(wanted, design.smoothing_z // 2, given)
    pilot_slices = widened(filtered_slices, design.depth - 1, given)
    thresholds = design.threshold**2 * variances
    thresholds[0, 0, 0] = 0  # a block keeps its mean
    pilot = shrink(pilot_slices, given, [], thresholds)
    filtered = shrink(filtered_slices, pilot_slices, list(pilot), design.caution * variances)

    out, first = pilot[: len(wanted)], wanted.start - filtered_slices.start
    held = noisy[filtered_slices.start : filtered_slices.stop]
    along_z, across = design.taps
    _core.restore(held, list(filtered), support, first, out, along_z.tolist(), across.tolist())
    if noise.coarser is not None:  # the result's coarse part gives way to the denoised half size
        near = widened(wanted, design.halo, given)
        part, own = slice(near.start, near.stop), range(len(near))[wanted.start - near.start :]
        coarse = list(_core.halve(noisy[part]))
        coarse_out = denoised(
            coarse, own[: len(wanted)], noise.coarser, halved_levels(levels[part])
        )
        _core.add_doubled(coarse_out, _core.halve(list(out)), support, out)
    for z, x in zip(wanted, out, strict=True):
        if levels[z].max() < 2 * LEVELS[0] or not noisy[z].any():  # it has no noise to remove
            x[...] = noisy[z]
    if slices[0].dtype == np.float32:
        return out
    return np.array([slices[z] + (x - noisy[z]) for z, x in zip(wanted, out, strict=True)])


def _rough_peak(slices: Sequence[Array], wanted: range) -> float:
    return max(float(abs(slices[z][::4, ::4]).max()) for z in wanted)
