"""How good the denoised image is, measured by disturbing a part of one slice."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from abba._checks import Array
from abba._denoise.compiled import CELL, cells_of, denoised
from abba._denoise.design import NoiseSpectrum
from abba._reconstruct.denoising.grains import FAINT, Grains
from abba._reconstruct.planning.decided import Quality
from abba._reconstruct.planning.plan import Probes

LARGEST_REGION = 192  # pixels across
NUDGE = 0.35  # of the noise. A smaller one would mostly measure the jumps at the threshold.
_WIRE_SPACING = 20  # pixels


def measure_quality(
    part_of: Callable[[int, tuple[slice, slice]], Array],
    levels: Sequence[Array],
    middle: int,
    region: tuple[slice, slice],
    probes: Probes,
    spectrum: NoiseSpectrum,
) -> Quality:
    """The figures for a region of the slice `middle`, whose denoiser is given this `spectrum`.

    `part_of` gives a part of any slice before it is denoised.
    """
    first = max(middle - spectrum.design.halo, 0)
    near = slice(first, middle + spectrum.design.halo + 1)
    y, x = (slice(part.start // CELL * CELL, part.stop) for part in region)
    image = np.array([part_of(z, (y, x)) for z in range(len(levels))[near]], np.float32)
    height, width = cells_of(image.shape)
    cells = np.array(levels[near])[:, y.start // CELL :, x.start // CELL :][:, :height, :width]
    wanted = range(middle - first, middle - first + 1)

    def result(change: Array | float, more_noise: float = 0.0) -> Array:
        changed = list((image + change).astype(np.float32))
        own_levels = list(cells * (1 + more_noise))
        return np.asarray(denoised(changed, wanted, spectrum, own_levels)[0], float)

    local = np.sqrt(cells.repeat(CELL, 1).repeat(CELL, 2))[:, : image.shape[1], : image.shape[2]]
    nudge = NUDGE * local * _tiled(probes.noise, image.shape)
    left = (result(nudge, NUDGE**2) - result(-nudge, NUDGE**2)) / (2 * NUDGE)

    wires, windows = wires_in(image.shape[1:], probes.retrieved_wire)
    unchanged = result(0.0)
    contrast = np.sqrt(np.mean(unchanged**2)) or 1.0
    contrast *= probes.wire.max() / (probes.retrieved_wire.max() or 1) or 1  # as the image has it
    response = result(contrast * wires) - unchanged

    fbp_noise = float(probes.fbp_deviation * np.sqrt(cells[wanted.start].mean()))
    grains = Grains(image.shape, wanted.start, flat=spectrum.design.depth == 1)
    peak = FAINT * fbp_noise or contrast
    as_solved = _blurred(grains.image, probes.wire)
    of_grains = (result(peak * as_solved) - unchanged) / peak
    return Quality(
        noise=float(np.sqrt(np.mean(left**2))),
        fbp_noise=fbp_noise,
        resolution=full_width(np.mean([response[window] for window in windows], axis=0)),
        fbp_resolution=full_width(probes.fbp_wire),
        dimmed_below=grains.dimmed_below(of_grains) if grains.fit else None,
    )


def _blurred(image: Array, wire: Array) -> Array:
    """The slices as a solver shows them whose image of a wire is this one."""
    from scipy import fft

    shape, reach = image.shape[1:], len(wire) // 2
    blurred = fft.irfft2(fft.rfft2(image) * fft.rfft2(wire, shape), shape)
    return np.asarray(np.roll(blurred, (-reach, -reach), (1, 2)))


def _tiled(sample: Array, shape: tuple[int, ...]) -> Array:
    sample = sample[tuple(map(slice, shape))]
    missing = [(0, size - held) for size, held in zip(shape, sample.shape, strict=True)]
    return np.pad(sample, missing, "wrap")


def wires_in(shape: tuple[int, ...], wire: Array) -> tuple[Array, list[tuple[slice, slice]]]:
    """An image with copies of the wire's, and the window around each."""
    image, side = np.zeros(shape), len(wire)
    rows, columns = (range(0, size - side + 1, _WIRE_SPACING) for size in shape)
    windows = [(slice(y, y + side), slice(x, x + side)) for y in rows for x in columns]
    for window in windows:
        image[window] = wire
    return image, windows


def full_width(response: Array) -> float:
    """Its full width at half maximum: the mean along y and x, through the middle pixel."""
    middle = len(response) // 2
    half = response[middle, middle] / 2
    if half <= 0:
        return float(len(response))
    row, column = response[middle], response[:, middle]
    reaches = []
    for side in (row[middle:], row[middle::-1], column[middle:], column[middle::-1]):
        below = int(np.argmax(side < half))
        overshoot = (half - side[below]) / (side[below - 1] - side[below]) if below else 0
        reaches.append((below or middle) - overshoot)
    return float(2 * np.mean(reaches))
