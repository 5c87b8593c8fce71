"""The kernels between corrected rows and a stored image, each beside its twin on the CPU."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from abba import _core
from abba._denoise.compiled import cells_of, denoised
from abba._denoise.design import SLICE, THIN, VOLUME, Design, NoiseSpectrum
from abba._denoise.device import denoised_on_device
from abba._device import cuda
from abba._device.transfers import Transfers
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from abba._metrics import rre
from abba._operators import projectors
from abba._operators.ramp import RampFilter
from abba._operators.ramp_device import DeviceRamp
from abba._output import integers
from abba._output.writer import Layout
from abba._per_row.ray_noise import RayNoise
from abba._reconstruct.denoising.levels import LevelMap
from abba._reconstruct.planning.grid import Grid
from abba._reconstruct.running.gpus import quantized_on_device
from abba._selftest.sizes import Size, noise
from abba._selftest.verdicts import Check, largest_difference, worst

_SLICES = 6  # on which one pass of the denoiser is checked; the whole denoiser takes all


def checks(size: Size, index: int) -> Iterator[Check]:
    (_, rows, columns), angles = size.data_shape, size.angles
    side = min(size.image_shape[-1], columns)
    parallel = ParallelBeam(angles / 2, columns, (side - 3, side), center=columns / 2 + 0.3)
    fan = FanBeam(angles, columns, side, source_origin=2.0 * side)
    cone = ConeBeam(angles, (rows, columns), (rows, side, side), source_origin=4.0 * side)

    for dtype in ("float32", "float64"):
        yield Check(f"copies, products and norms, {dtype}", partial(_arrays, size, index, dtype))
    yield Check("ramp filter", partial(_ramp, cone, size, index))
    for name, geometry in () if size.is_cone else (("parallel", parallel), ("fan", fan)):
        for back in ("pixel", "filtered"):
            yield Check(f"Fourier, {name}, {back}", partial(_fourier, geometry, back, index))
    yield Check(
        "levels of noise", partial(_levels, cone if size.is_cone else parallel, size, index)
    )
    for design in (VOLUME, THIN, SLICE):
        for has_pilot, name in enumerate(("thresholds", "Wiener's gains")):
            check = partial(_shrinking, size, index, design, bool(has_pilot))
            yield Check(f"denoiser, {name}, depth {design.depth}", check)
    yield Check("denoiser, third pass", partial(_restoring, size, index))
    yield Check("denoiser, between scales", partial(_between_scales, size, index))
    yield Check("denoiser, whole", partial(_denoiser, size, index))
    for dtype in ("uint8", "uint16"):
        yield Check(f"conversion to {dtype}", partial(_integers, size, index, dtype))


def _arrays(size: Size, index: int, dtype: str) -> float:
    values, factors = size.attenuation, 1 + noise(size.data_shape[::2], 0.1)
    turned = cuda.table(values, index).swapaxes(0, 1)
    copy = cuda.empty(turned.shape, index, dtype)
    copy.assign(turned)
    cuda.scale(copy, cuda.table(factors[None], index))
    twin = values.swapaxes(0, 1) * factors
    norms = np.array([np.linalg.norm(row.astype(float)) for row in twin])
    return worst(
        largest_difference(cuda.download(copy), twin),
        largest_difference(cuda.norms(cuda.contiguous(copy)), norms),
        abs(copy.norm() / np.linalg.norm(norms) - 1),
    )


def _ramp(geometry: Geometry, size: Size, index: int) -> float:
    ramp, values = RampFilter(geometry, "shepp-logan", long=True), noise(size.data_shape)
    filtered = cuda.empty((ramp.height, len(values), ramp.width), index)
    DeviceRamp(ramp).fill(filtered.swapaxes(0, 1), cuda.table(values, index))
    ours = cuda.download(filtered).swapaxes(0, 1)
    return largest_difference(ours, ramp.apply(values).reshape(ours.shape))


def _fourier(geometry: Geometry, back: str, index: int) -> float:
    """Noise has every frequency, so every cell of the spectrum counts."""
    pairs = (projectors(geometry, back, "fourier", place) for place in (f"cuda:{index}", "cpu"))
    differences = []
    for ours, twin in zip(*pairs, strict=True):
        values = noise(twin.input_shape)
        differences.append(rre(ours @ values, twin @ values))
    return worst(*differences)


def _levels(geometry: Geometry, size: Size, index: int) -> float:
    """The rows are far noisier than these rays, so each gets a level of its own."""
    rays = RayNoise(np.full(9, 1e-7), 0.8, 1.5, (0, 0, 0), 1e-7, measured=True)
    levels = LevelMap(Grid(geometry, (0,) * geometry.ndim), rays)
    data = size.attenuation + noise(size.data_shape, 0.03, seed=1)
    return largest_difference(
        levels.of_device(cuda.swapped(cuda.table(data, index))), levels.of(data)
    )


def _spectrum(design: Design, scales: int = 1) -> NoiseSpectrum:
    """That of noise which is smoother along x, so that no two axes can be taken for each other."""
    sample = noise((4, 40, 41), 0.04)
    return NoiseSpectrum.of(sample[..., 1:] + sample[..., :-1] / 2, design, scales)


def _shrinking(size: Size, index: int, design: Design, has_pilot: bool) -> float:
    """It is judged by the norm, as rounding tips a rare coefficient over its threshold."""
    module, spectrum = cuda.load(), _spectrum(design)
    noisy = size.image[size.image_shape[0] // 2 - _SLICES // 2 :][:_SLICES]
    pilot = [*(noisy + noise(noisy.shape, 0.02, seed=1))] * has_pilot
    levels = np.exp(noise((_SLICES, *cells_of(noisy.shape)), 0.3))
    limits = (design.caution if has_pilot else design.threshold**2) * spectrum.variances
    limits[0, 0, 0] = 0
    tables, scale = (limits, spectrum.variances), 1 / spectrum.deviation

    twin = np.empty_like(noisy[1:])
    turned = np.ascontiguousarray(np.swapaxes(tables, 2, 3), np.float32)  # as (z, x, y)
    _core.shrink([*noisy], pilot, None, 1, twin, [*levels], turned[0], turned[1], scale)
    ours = cuda.empty(twin.shape, index)
    shrinkage = module.Shrinkage(*(cuda.table(each, index) for each in (levels, *tables)), scale)
    guide = cuda.table(np.array(pilot), index) if has_pilot else None
    module.shrink(cuda.table(noisy, index), guide, shrinkage, 1, ours)
    return rre(cuda.download(ours), twin)


def _restoring(size: Size, index: int) -> float:
    noisy, (along_z, across) = size.image[:_SLICES], VOLUME.taps
    pilot, support = noisy / 4, (noise(noisy.shape[1:]) < 1).astype(np.float32)
    twin, ours = np.empty_like(noisy[1:]), cuda.empty(noisy[1:].shape, index)
    _core.restore([*noisy], [*pilot], support, 1, twin, along_z.tolist(), across.tolist())
    given = (cuda.table(each, index) for each in (noisy, pilot, along_z, across, support))
    cuda.load().restore(*given, 1, ours)
    return largest_difference(cuda.download(ours), twin)


def _between_scales(size: Size, index: int) -> float:
    module, fine = cuda.load(), size.image[:_SLICES].copy()
    coarse, support = _core.halve([*fine]), (noise(fine.shape[1:]) < 1).astype(np.float32)
    fine *= support
    ours, halved = cuda.table(fine, index), cuda.empty(coarse.shape, index)
    module.halve(cuda.table(size.image[:_SLICES], index), halved)
    module.add_doubled(halved, cuda.table(coarse / 3, index), cuda.table(support, index), ours)
    _core.add_doubled(coarse, coarse / 3, support, fine)
    return worst(
        largest_difference(cuda.download(halved), coarse),
        largest_difference(cuda.download(ours), fine),
    )


def _denoiser(size: Size, index: int) -> float:
    slices, spectrum = [*size.image], _spectrum(VOLUME, scales=3)
    levels = [*np.exp(noise((len(slices), *cells_of(size.image_shape)), 0.3))]
    given = slices, range(len(slices)), spectrum, levels, None
    return rre(cuda.download(denoised_on_device(*given, index)), denoised(*given))


def _integers(size: Size, index: int, dtype: str) -> float:
    """They come down on a stream of their own, as a run's slabs do."""
    layout = integers.spanning(Layout(size.image_shape, 1.0, 1.0, None), dtype, 0.0, 1.0)
    stored, clipped = quantized_on_device(cuda.table(size.image, index), layout)
    ours = Transfers(index).fetch(stored, cuda.load().Event(index))
    twin, clipped_there = integers.quantized(size.image, layout)
    return worst(largest_difference(ours, twin), abs(clipped / clipped_there - 1))
