"""The denoiser's three passes and its scales on a GPU."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from abba._blocks import widened
from abba._checks import Array
from abba._denoise.compiled import LEVELS, ROUNDING
from abba._denoise.design import VOLUME, NoiseSpectrum
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_AT_ONCE = 16  # slices
SLICES_HELD = 4 * (_AT_ONCE + 2 * VOLUME.halo)  # at most, beside those that come in and go out


def denoised_on_device(
    slices: Sequence[DeviceArray | Array],
    wanted: range,
    noise: NoiseSpectrum,
    levels: Sequence[Array],
    support: DeviceArray | Array | None,
    index: int,
) -> DeviceArray:
    """Denoise the wanted slices in float32 on this GPU. They may be there, in any layout."""
    shape = slices[0].shape[-2:]
    out = cuda.empty((len(wanted), *shape), index)
    mask = cuda.table(support, index) if isinstance(support, np.ndarray) else support
    for at in range(0, len(wanted), _AT_ONCE):
        some = wanted[at : at + _AT_ONCE]
        held = widened(some, noise.design.halo, range(len(slices)))
        noisy = cuda.empty((len(held), *shape), index)
        if all(isinstance(slices[z], np.ndarray) for z in held):
            cuda.copy_into(noisy, np.array([slices[z] for z in held]))
        else:
            for place, z in enumerate(held):
                cuda.copy_into(noisy.narrow(0, place, 1), slices[z])
        own = np.array([levels[z] for z in held], np.float32)
        cells = cuda.table(np.clip(own, *LEVELS, out=own), index)
        is_quiet = own.max(axis=(1, 2)) < 2 * LEVELS[0]
        inner = range(some.start - held.start, some.stop - held.start)
        _passes(noisy, inner, noise, cells, is_quiet, mask, out.narrow(0, at, len(some)))
    return out


def _passes(
    noisy: DeviceArray,
    wanted: range,
    noise: NoiseSpectrum,
    cells: DeviceArray,
    is_quiet: Array,
    support: DeviceArray | None,
    out: DeviceArray,
) -> None:
    """`cells` has the levels of each slice, and `is_quiet` marks those that have no noise."""
    module, index, design, given = cuda.load(), noisy.device, noise.design, range(len(is_quiet))

    def part(array: DeviceArray, some: range) -> DeviceArray:
        return array.narrow(0, some.start, len(some))

    sizes = cuda.norms(part(noisy, wanted)) / np.sqrt(np.prod(noisy.shape[1:]))
    if noise.deviation <= ROUNDING * sizes.max():
        return out.assign(part(noisy, wanted))
    variances = cuda.table(noise.variances, index)

    def shrink(some: range, held: range, pilot: DeviceArray | None, factor: float) -> DeviceArray:
        limits = cuda.table(factor * noise.variances, index)
        shrinkage = module.Shrinkage(part(cells, held), limits, variances, 1 / noise.deviation)
        result = cuda.empty((len(some), *noisy.shape[1:]), index)
        module.shrink(part(noisy, held), pilot, shrinkage, some.start - held.start, result)
        return result

    filtered_slices = widened(wanted, design.smoothing_z // 2, given)
    pilot_slices = widened(filtered_slices, design.depth - 1, given)
    pilot = shrink(pilot_slices, given, None, design.threshold**2)
    filtered = shrink(filtered_slices, pilot_slices, pilot, design.caution)
    taps, first = (
        (cuda.table(each, index) for each in design.taps),
        wanted.start - filtered_slices.start,
    )
    module.restore(part(noisy, filtered_slices), filtered, *taps, support, first, out)
    if noise.coarser is not None:
        before = _halved(out)
        after = cuda.empty(before.shape, index)
        _passes(_halved(noisy), wanted, noise.coarser, _halved(cells), is_quiet, None, after)
        module.add_doubled(after, before, support, out)
    for place, z in enumerate(wanted):
        if is_quiet[z] or not sizes[place]:  # it has no noise to remove
            out.narrow(0, place, 1).assign(noisy.narrow(0, z, 1))
    return None


def _halved(slices: DeviceArray) -> DeviceArray:
    count, height, width = slices.shape
    coarse = cuda.empty((count, (height + 1) // 2, (width + 1) // 2), slices.device)
    cuda.load().halve(slices, coarse)
    return coarse
