"""An image's Fourier transform on lines through the origin: a non-uniform FFT, and its adjoint.

The image is divided by the transform of a small kernel, padded and transformed by SciPy. The core
then interpolates with that kernel, which is the "exponential of semicircle" of Barnett, Magland and
af Klinteberg (SIAM J. Sci. Comput. 41, 2019). The adjoint is all in the core.
"""

from __future__ import annotations

import math

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array, Shape
from abba._core import Gridding

_OVERSAMPLING = 1.25
_MARGIN = Gridding.margin


def _sharpness(taps: int, oversampling: float) -> float:
    return 0.97 * np.pi * taps * (1 - 0.5 / oversampling)


def semicircle(cells: Array, taps: int, oversampling: float) -> Array:
    """The kernel, at these distances from its middle."""
    height = np.sqrt(np.maximum(1 - (2 * cells / taps) ** 2, 0))
    return np.asarray(np.exp(_sharpness(taps, oversampling) * (height - 1)))


def semicircle_transform(frequencies: Array, taps: int, oversampling: float) -> Array:
    """Its Fourier transform, at these cycles per cell."""
    cells = (np.arange(64) + 0.5) * taps / 128
    waves = np.cos(2 * np.pi * np.outer(frequencies, cells))
    return np.asarray(np.sum(waves * semicircle(cells, taps, oversampling), axis=1) * taps / 64)


def fast_even(least: float) -> int:
    from scipy import fft

    return 2 * int(fft.next_fast_len(math.ceil(least / 2), real=True))


class _Axis:
    """Pixel `middle` goes to place 0 of a period, and those before it to the period's end."""

    def __init__(self, size: int) -> None:
        self.middle = size // 2
        self.period = fast_even(max(_OVERSAMPLING * size, 4 * _MARGIN))
        self.halves = [
            (slice(0, self.middle), slice(self.period - self.middle, self.period)),
            (slice(self.middle, size), slice(0, size - self.middle)),
        ]
        frequencies = (np.arange(size) - self.middle) / self.period
        transform = semicircle_transform(frequencies, Gridding.taps, _OVERSAMPLING)
        self.scale = (1 / transform).astype(np.float32)

    def places(self, pixels: slice) -> slice:
        """Of pixels within one half."""
        first = (pixels.start - self.middle) % self.period
        return slice(first, first + pixels.stop - pixels.start)


class Radial:
    """Sample k of line v is at the frequency k `steps[v]`, in cycles per pixel along x and y.

    Phases are those of an origin at the pixel (height // 2, width // 2).
    """

    def __init__(self, shape: Shape, steps: Array, samples: int) -> None:
        self._shape, self._lines = shape, (len(steps), samples)
        self.axes = y, x = _Axis(shape[0]), _Axis(shape[1])
        offsets = (
            (np.arange(Gridding.steps)[:, None] + 0.5) / Gridding.steps + Gridding.taps // 2 - 1
        )
        weights = semicircle(offsets - np.arange(Gridding.taps), Gridding.taps, _OVERSAMPLING)
        cells = np.ascontiguousarray(steps * [x.period, y.period])
        self.cells, self.sharpness = cells, _sharpness(Gridding.taps, _OVERSAMPLING)
        self._gridding = Gridding(x.period, x.scale, y.period, y.scale, cells, samples, weights)

    def transform(self, image: Array) -> Array:
        from scipy import fft

        (y, x), M = self.axes, _MARGIN
        cells = self._cells(image.dtype)

        def along_x(rows: slice) -> None:
            block = image[rows] * y.scale[rows, None]
            padded = np.zeros((len(block), x.period), image.dtype)
            for pixels, places in x.halves:
                np.multiply(block[:, pixels], x.scale[pixels], out=padded[:, places])
            cells[M:-M, M:-M][:, y.places(rows)] = fft.rfft(padded).T

        def along_y(some: slice) -> None:
            block = cells[some]
            block[:, M:-M] = fft.fft(block[:, M:-M], overwrite_x=True)
            block[:, :M], block[:, -M:] = block[:, -2 * M : -M], block[:, M : 2 * M]

        for pixels, _ in y.halves:
            in_blocks(along_x, range(pixels.start, pixels.stop), x.period)
        for outer, inner in _mirrors(cells):
            np.conjugate(inner, out=outer)
        in_blocks(along_y, range(len(cells)), 2 * y.period)
        lines = np.empty(self._lines, cells.dtype)
        self._gridding.sample(cells.view(image.dtype), lines.view(image.dtype))
        return lines

    def superpose(self, lines: Array) -> Array:
        """The sum of each sample's wave and its conjugate."""
        image = np.empty(self._shape, lines.real.dtype)
        self._gridding.superpose(lines.view(image.dtype), image)
        return image

    def _cells(self, real: np.dtype[np.floating]) -> Array:
        y, x = self.axes
        shape = (x.period // 2 + 1 + 2 * _MARGIN, y.period + 2 * _MARGIN)
        return np.zeros(shape, np.result_type(real, np.complex64))


def _mirrors(cells: Array) -> list[tuple[Array, Array]]:
    """The margins along x, and the rows that they mirror while y is still a position."""
    return [(end[:_MARGIN], end[2 * _MARGIN : _MARGIN : -1]) for end in (cells, cells[::-1])]
