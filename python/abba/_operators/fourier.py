"""Parallel-beam projectors by the Fourier slice theorem.

A view's spectrum is a line through the image's. Each is multiplied by the response of the linear
interpolation in the native projector, so the two engines agree but for what that aliases.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.base import Projector
from abba._operators.ramp import RampFilter
from abba._operators.spectrum import Radial, fast_even

# What lies above Nyquist's frequency matters less the larger the image. Up to this many pixels
# across, the band goes on to twice that frequency.
_SMALL = 384
_SHARP = 0.7  # so it does for a filter that keeps this much of its peak at Nyquist's frequency


def suits(geometry: Geometry) -> bool:
    return geometry.ndim == 2 and not geometry.divergent


def is_faster(geometry: Geometry) -> bool:
    """Than the native pair. The costs are in units of one pixel in one view of that."""
    if not suits(geometry) or max(geometry.image_shape) <= _SMALL:
        return False
    views, columns = geometry.sinogram_shape
    pixels = math.prod(geometry.image_shape)
    return pixels * views > 70 * pixels + 80 * views * max(columns, *geometry.image_shape)


class FourierProjector(Projector):
    """`ramp` makes it the filtered back projector."""

    _engine = "fourier"

    def __init__(self, geometry: Geometry, kind: str, ramp: RampFilter | None = None) -> None:
        if not suits(geometry):
            raise ValueError(
                "engine='fourier' needs a 2D parallel beam, but this geometry is "
                f"{'a fan or a cone' if geometry.divergent else '3D'}; use engine='native'"
            )
        super().__init__(geometry, kind)
        self._ramp = ramp
        if ramp is not None:
            self._window = ramp.window

    @property
    def T(self) -> FourierProjector:
        if self.kind not in ("forward", "transpose"):
            raise AttributeError(f"the {self.kind} back projector has no transpose")
        return self._transpose

    @cached_property
    def _transpose(self) -> FourierProjector:
        return FourierProjector(self.geometry, "transpose" if self.kind == "forward" else "forward")

    @cached_property
    def _adjoint(self) -> Projector:
        return self._transpose if self.kind in ("forward", "transpose") else _Transposed(self)

    def rmatvec(self, vector: Array) -> Array:
        """The product of the transpose with a flat vector."""
        return np.asarray(self.T.matvec(vector))

    @cached_property
    def _lines(self) -> _Lines:
        return _Lines(self.geometry, self.kind, self._ramp)

    def _on_host(self) -> Callable[[Array], Array]:
        return self._lines.project if self.kind == "forward" else self._lines.backproject


class _Transposed(Projector):
    """Of the pixel-driven or the filtered back projector."""

    def __init__(self, back: FourierProjector) -> None:
        super().__init__(back.geometry, "pixel_transpose")
        self._adjoint = back
        self._lines = copy.copy(back._lines)
        self._lines._factors = back._lines._factors.conj()
        self._ramp = back._ramp

    def _on_host(self) -> Callable[[Array], Array]:
        if (ramp := self._ramp) is None:
            return self._lines.project
        return lambda image: self._lines.project(image) * ramp.weights(image.dtype).reshape(-1)


class _Lines:
    """The frequencies of each view, and the factor that each gets."""

    def __init__(self, geometry: Geometry, kind: str, ramp: RampFilter | None) -> None:
        self._shape, (views, self._columns) = geometry.image_shape, geometry.sinogram_shape
        self._ramp = ramp
        slopes, middle = _detector_map(geometry)
        reach = np.sum(abs(slopes) * self._shape[::-1], axis=1) / 2 + 2
        lag = max((middle + reach).max(), (self._columns - 1 - middle + reach).max())
        # A period holds every lag between a pixel and a column; for the filter, of either sign.
        period = fast_even(max(lag, self._columns) * (2 if ramp else 1))
        self._period = period = ramp.length if ramp and not ramp.tails else period
        joseph = kind in ("forward", "transpose")
        pixel = float(np.hypot(*slopes.T).min())  # in columns
        sharp = ramp is not None and ramp.response[-1] > _SHARP * ramp.response.max()
        band = (2 if sharp or max(self._shape) <= _SMALL else 1) / (pixel if joseph else 1)
        self._samples = max(round(period / 2 * band), 1)
        self._radial = Radial(self._shape, slopes / period, self._samples)

        spacing = geometry._spacing()[:2]
        density = spacing.prod() * np.hypot(*(slopes / spacing).T)
        width = abs(slopes).max(axis=1) if joseph else np.ones(views)
        frequencies = np.arange(self._samples) / period
        response = np.full(self._samples, 1 / period)
        response[0] /= 2  # it has no conjugate twin
        if ramp:
            density = np.ones(views)
            half = ramp.response_on(period)
            response *= np.resize(np.append(half, half[-2:0:-1]), self._samples)
        if not joseph:
            response *= np.sinc(frequencies) ** 2
        self._factors = np.empty((views, self._samples), np.complex64)

        def tabulate(some: slice) -> None:
            turns = middle[some, None] * frequencies
            angles = (turns - np.rint(turns)).astype(np.float32)
            angles *= -2 * np.pi if kind == "forward" else 2 * np.pi
            size = density[some, None].astype(np.float32) * response.astype(np.float32)
            if joseph:
                size *= np.sinc((width[some, None] * frequencies).astype(np.float32)) ** 2
            np.multiply(np.cos(angles), size, out=self._factors.real[some])
            np.multiply(np.sin(angles), size, out=self._factors.imag[some])

        in_blocks(tabulate, range(views), 2 * self._samples)

    def project(self, image: Array) -> Array:
        from scipy import fft

        lines, period = self._radial.transform(image.reshape(self._shape)), self._period
        data = np.empty((len(lines), self._columns), image.dtype)

        def to_views(some: slice) -> None:
            block = lines[some] * self._factors[some]
            if 2 * self._samples <= period:
                block[:, 0] *= 2
                data[some] = fft.irfft(block, period, norm="forward")[:, : self._columns]
            else:
                block = np.pad(block, [(0, 0), (0, -self._samples % period)])
                aliased = block.reshape(len(block), -1, period).sum(axis=1)
                data[some] = 2 * fft.ifft(aliased, norm="forward").real[:, : self._columns]

        in_blocks(to_views, range(len(lines)), period)
        return data.reshape(-1)

    def backproject(self, sinogram: Array) -> Array:
        from scipy import fft

        views, period, samples = sinogram.reshape(-1, self._columns), self._period, self._samples
        lines = np.empty(self._factors.shape, np.result_type(views, np.complex64))

        def to_lines(some: slice) -> None:
            block = (
                self._ramp.weighted(views[some, None], some)[:, 0] if self._ramp else views[some]
            )
            if 2 * samples <= period:
                spectra = fft.rfft(block, period)[:, :samples]
            else:
                spectra = fft.fft(block, period).take(np.arange(samples), axis=1, mode="wrap")
            np.multiply(spectra, self._factors[some], out=lines[some])

        in_blocks(to_lines, range(len(views)), period)
        return self._radial.superpose(lines).reshape(-1)


def _detector_map(geometry: Geometry) -> tuple[Array, Array]:
    """Per view, the columns per pixel along x and y, and the column under the middle pixel."""
    origin, direction = geometry._voxel_rays()
    normal = direction[:, 0, 1::-1] * [1, -1]
    slopes = normal / np.sum(normal * origin[:, 1, :2], axis=1, keepdims=True)
    middle = np.array(geometry.image_shape[::-1]) // 2
    return slopes, np.sum(slopes * (middle - origin[:, 0, :2]), axis=1)
