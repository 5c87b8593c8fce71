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
    result = filtered + residual
    if noise.coarser is not None:
        result += _doubled(passes(_halved(x), noise.coarser) - _halved(result), x.shape)
    return np.asarray(result, image.dtype)


def _halved(x: Array) -> Array:
    """The slices at half their height and width."""
    from scipy.ndimage import correlate1d

    for axis in (1, 2):
        x = correlate1d(x, np.array([0, 1, 7, 7, 1]) / 16, axis, mode="nearest")
    return x[:, ::2, ::2]


def _doubled(x: Array, shape: Shape) -> Array:
    """The slices at twice their height and width, cut to this shape."""
    from scipy.ndimage import zoom

    doubled = zoom(x, (1, 2, 2), order=1, mode="nearest", grid_mode=True)
    return np.asarray(doubled[:, : shape[1], : shape[2]])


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
