"""Between an image and parallel views, by the Fourier slice theorem.

A view's spectrum is a line through the image's.
"""

from __future__ import annotations

import copy

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array
from abba._core import RowFft
from abba._geometry import Geometry
from abba._operators.spectrum import Radial

# What lies above Nyquist's frequency matters less the larger the image. Up to this many pixels
# across, the band goes on to twice that frequency.
SMALL = 384


def detector_map(geometry: Geometry) -> tuple[Array, Array]:
    """Per view, the columns per pixel along x and y, and the column under the middle pixel."""
    origin, direction = geometry._voxel_rays()
    normal = direction[:, 0, 1::-1] * [1, -1]
    slopes = normal / np.sum(normal * origin[:, 1, :2], axis=1, keepdims=True)
    middle = np.array(geometry.image_shape[::-1]) // 2
    return slopes, np.sum(slopes * (middle - origin[:, 0, :2]), axis=1)


def longest_lag(geometry: Geometry) -> float:
    """The most columns between a pixel's shadow and a column, or between two columns."""
    (slopes, middle), columns = detector_map(geometry), geometry.sinogram_shape[1]
    reach = np.sum(abs(slopes) * geometry.image_shape[::-1], axis=1) / 2 + 2
    return float(max((middle + reach).max(), (columns - 1 - middle + reach).max(), columns))


class Lines:
    """Each view is taken to repeat after `period` columns. `response` multiplies its harmonics.

    Except for the "filtered" kind, the views are line integrals. "forward" and "transpose" have the
    response of Joseph's interpolation too. Only "forward" can project, and the others go back.
    """

    def __init__(self, geometry: Geometry, kind: str, period: int, response: Array) -> None:
        self._shape, (views, self._columns) = geometry.image_shape, geometry.sinogram_shape
        self.period, self._samples = period, len(response)
        slopes, middle = detector_map(geometry)
        self.radial = Radial(self._shape, slopes / period, self._samples)
        self._fft = RowFft(period)

        spacing = geometry._spacing()[:2]
        density = spacing.prod() * np.hypot(*(slopes / spacing).T)
        density = np.ones(views) if kind == "filtered" else density
        width = abs(slopes).max(axis=1)
        frequencies = np.arange(self._samples) / period
        response = response / period
        response[0] /= 2  # it has no conjugate twin
        self.factors = np.empty((views, self._samples), np.complex64)

        def tabulate(some: slice) -> None:
            turns = middle[some, None] * frequencies
            angles = (turns - np.rint(turns)).astype(np.float32)
            angles *= -2 * np.pi if kind == "forward" else 2 * np.pi
            size = density[some, None].astype(np.float32) * response.astype(np.float32)
            if kind in ("forward", "transpose"):
                size *= np.sinc((width[some, None] * frequencies).astype(np.float32)) ** 2
            np.multiply(np.cos(angles), size, out=self.factors.real[some])
            np.multiply(np.sin(angles), size, out=self.factors.imag[some])

        in_blocks(tabulate, range(views), 2 * self._samples)

    def transposed(self) -> Lines:
        """The lines that go the other way."""
        twin = copy.copy(self)
        twin.factors = self.factors.conj()
        return twin

    def project(self, image: Array, views: Array) -> None:
        """Fills the (views, columns)."""
        from scipy import fft

        lines, period = self.radial.transform(image.reshape(self._shape)), self.period

        def to_views(some: slice) -> None:
            block = lines[some] * self.factors[some]
            if 2 * self._samples <= period:
                block[:, 0] *= 2
                views[some] = fft.irfft(block, period, norm="forward")[:, : self._columns]
            else:
                block = np.pad(block, [(0, 0), (0, -self._samples % period)])
                aliased = block.reshape(len(block), -1, period).sum(axis=1)
                views[some] = 2 * fft.ifft(aliased, norm="forward").real[:, : self._columns]

        in_blocks(to_views, range(len(lines)), period)

    def backproject(self, views: Array, weights: Array | None = None) -> Array:
        """The flat image of these (views, columns), each value times its weight."""
        lines = np.empty(self.factors.shape, np.result_type(views.dtype, np.complex64))
        factors = self.factors.view(np.float32)
        self._fft.spectra(views[None], weights, factors, lines.view(views.dtype))
        return self.radial.superpose(lines).reshape(-1)
