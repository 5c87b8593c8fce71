"""The denoiser: a hard threshold, Wiener's gains, and the return of the coarse residual."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from abba._checks import Array, Shape
from abba._denoise.design import NoiseSpectrum

_COEFFICIENTS = (3, 4, 5)  # the axes of a block, after those of its place


def passes(image: Array, noise: NoiseSpectrum) -> Array:
    from scipy.ndimage import convolve1d

    if noise.deviation == 0:
        return image.copy()
    x, design = image.astype(float), noise.design
    variances = noise.deviation**2 * noise.variances
    pilot = _shrunk(x, variances, lambda c: 1.0 * (c**2 >= design.threshold**2 * variances))
    power = _blocks(pilot, design.block) ** 2
    filtered = _shrunk(x, variances, lambda _: power / (power + design.caution * variances))
    residual, (along_z, across) = x - filtered, design.taps
    for axis, taps in enumerate((along_z, across, across)):
        residual = convolve1d(residual, taps, axis, mode="reflect")
    return np.asarray(filtered + residual, image.dtype)


def _blocks(x: Array, block: Shape) -> Array:
    """The DCT of the block at every shift. The slices are mirrored at their edges."""
    from scipy import fft

    padded = np.pad(x, [(0, 0), *((side - 1, side - 1) for side in block[1:])], "symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, block)
    return np.asarray(fft.dctn(windows, axes=_COEFFICIENTS, norm="ortho"))


def _shrunk(x: Array, variances: Array, gain_of: Callable[[Array], Array]) -> Array:
    """The mean of all shrunk blocks. One that keeps less noise counts more."""
    from scipy import fft

    block = variances.shape
    coefficients = _blocks(x, block)
    gains = gain_of(coefficients)
    gains[..., 0, 0, 0] = 1
    weights = 1 / np.sum(gains**2 * variances, axis=_COEFFICIENTS)
    estimates = fft.idctn(gains * coefficients, axes=_COEFFICIENTS, norm="ortho")
    total, weight = np.zeros((2, *np.add(weights.shape, block) - 1))
    for offset in np.ndindex(block):
        place = tuple(slice(at, at + size) for at, size in zip(offset, weights.shape, strict=True))
        total[place] += weights * estimates[(..., *offset)]
        weight[place] += weights
    margin = block[1] - 1
    return np.asarray(total / weight)[:, margin:-margin, margin:-margin]
