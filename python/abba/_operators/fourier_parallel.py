"""A parallel beam's Fourier projections.

Each view is multiplied by the response of the linear interpolation in the native projector, so the
two engines agree but for what that aliases.
"""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.lines import SMALL, Lines, detector_map, longest_lag
from abba._operators.ramp import RampFilter
from abba._operators.spectrum import fast_even

# A filter that keeps this much of its peak at Nyquist's frequency needs twice the band.
_SHARP = 0.7


class ParallelProjections:
    """They map flat arrays. `lines` decides which way."""

    def __init__(self, geometry: Geometry, kind: str, ramp: RampFilter | None) -> None:
        self.shape, self.ramp = geometry.sinogram_shape, ramp
        self._weights: dict[np.dtype[np.floating], Array] = {}
        # A period holds every lag between a pixel and a column; for the filter, of either sign.
        period = fast_even(longest_lag(geometry) * (2 if ramp else 1))
        period = ramp.length if ramp and not ramp.tails else period
        joseph = kind in ("forward", "transpose")
        pixel = float(np.hypot(*detector_map(geometry)[0].T).min())  # in columns
        sharp = ramp is not None and ramp.response[-1] > _SHARP * ramp.response.max()
        band = (2 if sharp or max(geometry.image_shape) <= SMALL else 1) / (pixel if joseph else 1)
        samples = max(round(period / 2 * band), 1)
        response = np.ones(samples) if joseph else np.sinc(np.arange(samples) / period) ** 2
        if ramp:
            half = ramp.response_on(period)
            response *= np.resize(np.append(half, half[-2:0:-1]), samples)
        self.lines = Lines(geometry, kind, period, response)

    def project(self, image: Array) -> Array:
        views = np.empty(self.shape, image.dtype)
        self.lines.project(image, views)
        if (weights := self._weights_as(image.dtype)) is not None:
            views *= weights
        return views.reshape(-1)

    def backproject(self, sinogram: Array) -> Array:
        """The image of a sinogram, which may also be (views, columns) with any strides."""
        return self.lines.backproject(
            sinogram.reshape(self.shape), self._weights_as(sinogram.dtype)
        )

    def _weights_as(self, dtype: np.dtype[np.floating]) -> Array | None:
        """Those of the ramp filter, if there is one."""
        if self.ramp and dtype not in self._weights:
            self._weights[dtype] = self.ramp.weights(dtype)[:, 0]
        return self._weights.get(dtype)
