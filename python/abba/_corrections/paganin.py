"""Paganin's filter (J. Microsc. 206, 2002): 1 / (1 + π λ D (δ/β) f²), on a frame's intensity.

That is 1 / (1 + (2π L f)²), whose kernel falls by a factor of e over its length L.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

WAVELENGTH = 1.23984e-6  # mm, at 1 keV
_REACH, _LEAST_REACH = 7.0, 4  # lengths and further pixels; the kernel has 0.1% of its sum beyond
_ON_A_GPU = 1 << 24  # values at a time
_DARKEST = 1e-6  # of the open beam; the filter's faint ripple may take a black pixel below zero


def reach_of(length: float) -> int:
    """The pixels on either side that a filter of this length in pixels takes in."""
    return math.ceil(_REACH * length) + _LEAST_REACH if length else 0


def filtered(attenuation: Array, lengths: tuple[float, float], wanted: slice) -> Array:
    """The `wanted` rows of (views, rows, columns), after the filter of their intensity.

    `lengths` are in rows and in columns. Beyond the frames, their edges are repeated. No row
    further away than `reach_of` has any effect.
    """
    from scipy import fft

    views, height, width = attenuation.shape
    (down, across), (first, stop, _) = map(reach_of, lengths), wanted.indices(height)
    rows = np.arange(first - down, stop + down).clip(0, height - 1)
    period = fft.next_fast_len(width + 2 * across, real=True)
    before = (period - width) // 2
    tall = fft.next_fast_len(len(rows))
    response = _response(lengths, tall, period).astype(attenuation.dtype)
    out = np.empty((views, stop - first, width), attenuation.dtype)

    def some_views(some: slice) -> None:
        held = np.expm1(-attenuation[some, rows[0] : rows[-1] + 1])  # keeps a faint object's digits
        spectra = fft.rfft(
            np.pad(held, [(0, 0), (0, 0), (before, period - width - before)], "edge")
        )
        if down:
            spectra = fft.fft(spectra[:, rows - rows[0]], tall, axis=1, overwrite_x=True)
            spectra *= response
            spectra = fft.ifft(spectra, axis=1, overwrite_x=True)[:, down : len(rows) - down]
        else:
            spectra *= response[0]
        change = fft.irfft(spectra, period, overwrite_x=True)[..., before : before + width]
        np.negative(np.log1p(np.maximum(change, _DARKEST - 1)), out=out[some])

    in_blocks(some_views, range(views), tall * period)
    return out


def filtered_on_device(
    attenuation: DeviceArray, lengths: tuple[float, float], wanted: slice
) -> DeviceArray:
    """Apply Paganin's filter to each view on a GPU, and return the wanted rows."""
    from scipy import fft

    module, index, (views, height, width) = cuda.load(), attenuation.device, attenuation.shape
    (down, across), (first, stop, _) = map(reach_of, lengths), wanted.indices(height)
    period = 2 * fft.next_fast_len(-(-width // 2) + across, real=True)
    before, tall = (period - width) // 2, fft.next_fast_len(stop - first + 2 * down, real=True)
    response = cuda.table(_response(lengths, tall, period) / (tall * period), index)
    step = min(max(_ON_A_GPU // (tall * period), 1), views)
    padded, spectra = (cuda.empty((step, tall, period + more), index) for more in (0, 2))
    transform = cuda.fft((tall, period) if tall > 1 else (period,), step, index)
    out = cuda.empty((views, stop - first, width), index)
    for at in range(0, views, step):
        some = min(at, views - step), step  # the last views are as many as the others
        module.pad_intensity(attenuation.narrow(0, *some), down - first, before, padded)
        transform.forward(padded, spectra)
        module.scale_spectra(spectra, response)
        transform.inverse(spectra, padded)
        module.crop_intensity(padded, down, before, _DARKEST, out.narrow(0, *some))
    return out


def _response(lengths: tuple[float, float], tall: int, period: int) -> Array:
    """(tall, period // 2 + 1). Along the rows' axis its kernel is cut off, and keeps its sum."""
    from scipy import fft

    reach = reach_of(lengths[0])
    down, across = fft.rfftfreq(8 * reach + 2)[:, None], fft.rfftfreq(period)
    exact = 1 / (1 + (2 * np.pi) ** 2 * ((lengths[0] * down) ** 2 + (lengths[1] * across) ** 2))
    lags = np.arange(-reach, reach + 1)
    taps = fft.irfft(exact, axis=0)[lags]
    kernel = np.zeros((tall, len(across)))
    kernel[lags] = taps * exact[0] / taps.sum(axis=0)
    return np.asarray(fft.fft(kernel, axis=0).real)
