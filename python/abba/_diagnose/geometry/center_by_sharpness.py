"""The centre at which the image is sharpest.

A wrong centre doubles edges or draws tails on them. The image's gradient is then spread over more
pixels, which raises its 1-norm over its 2-norm. All views count, not only those with opposites.
"""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array
from abba._diagnose.estimate import Estimate
from abba._geometry.circular import Circular
from abba._operators import fastest_engine, projectors

_TRIALS = np.arange(-2, 3) * 0.6  # the shifts that are tried together, in pixels of the image
_WALKS = 4  # how often they are moved on, if the sharpest is the first or the last
_SMALLEST = 16  # pixels across; a smaller image has too few edges
_TILES = 6  # along each side, whose votes on the centre give its uncertainty
_BIAS = 0.05  # pixels; streaks and the grid move the sharpest centre by about this much


def center_by_sharpness(
    sinogram: Array, geometry: Circular, guess: float, binning: int
) -> Estimate | None:
    """The centre near the guess that gives the sharpest image, or None if there is no such peak.

    The images' pixels are `binning` columns wide.
    """
    radius = min(guess, sinogram.shape[1] - 1 - guess) - 2 * binning
    size = int(2 * radius / binning) | 1
    if size < _SMALLEST:
        return None
    trials = _Trials(sinogram, geometry, guess, binning, size)
    middle = 0.0
    for _ in range(_WALKS):
        shifts = middle + binning * _TRIALS
        spreads, shares = _spread(trials.images(shifts))
        best = int(spreads.argmin())
        if 0 < best < len(shifts) - 1:
            break
        middle = shifts[best] + (shifts[best] - middle) / 2
    else:
        return None
    before, least, after = spreads[best - 1 : best + 2]
    step, bend = shifts[1] - shifts[0], before - 2 * least + after
    if not bend > 0:
        return None
    offset = (before - after) / (2 * bend)
    slopes = (shares[best + 1] - shares[best - 1]) / 2
    slopes += offset * (shares[best + 1] - 2 * shares[best] + shares[best - 1])
    deviation = math.hypot(step * np.linalg.norm(slopes) / bend, _BIAS * binning)
    return Estimate(float(guess + shifts[best] + step * offset), deviation)


class _Trials:
    """Smoothed images of one sinogram, at several centres."""

    def __init__(
        self, sinogram: Array, geometry: Circular, center: float, binning: int, size: int
    ) -> None:
        from scipy import fft

        order = np.argsort(geometry.angles, kind="stable")
        starts = np.arange(0, len(order), max(len(order) // (2 * size), 1))
        counts = np.diff(starts, append=len(order))
        views = np.add.reduceat(sinogram[order], starts) / counts[:, None]
        angles = np.add.reduceat(geometry.angles[order], starts) / counts

        margin = sinogram.shape[1] // 2
        self._length = fft.next_fast_len(math.ceil((views.shape[1] + 2 * margin) / binning), True)
        spectra = fft.rfft(_faded_out(views, margin), self._length * binning)
        self._frequency = 2 * np.pi * fft.rfftfreq(self._length) / binning
        blur = np.exp(-0.5 * (self._frequency * binning) ** 2)
        self._spectra = (spectra[:, : len(blur)] * blur).astype(np.complex64)
        # A shift that follows a sinusoid only moves the image, so that part is left out.
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        self._pattern = 1 - waves @ np.linalg.lstsq(waves, np.ones(len(angles)), rcond=None)[0]

        spacing = float(np.ravel(geometry.detector_spacing)[-1]) * binning
        coarse = geometry.replace(
            angles=angles,
            angle_unit="rad",
            detectors=self._length,
            detector_spacing=spacing,
            center=(center + margin) / binning,
            image_shape=size,
            pixel_size=spacing / geometry.magnification,
        )
        self._fbp, self._size = projectors(coarse, "filtered", fastest_engine(coarse))[1], size

    def images(self, shifts: Array) -> Array:
        """The images for the centre moved by each of these shifts, as (shifts, y, x)."""
        from scipy import fft

        phases = (shifts[:, None] * self._pattern)[..., None] * self._frequency
        phases = phases.astype(np.float32)
        views = fft.irfft(self._spectra * (np.cos(phases) + 1j * np.sin(phases)), self._length)
        return self._fbp._on_batch(views.reshape(len(shifts), -1)).reshape(
            -1, self._size, self._size
        )


def _faded_out(views: Array, margin: int) -> Array:
    """The views with margins that fall to zero, as a cut-off object would draw a bright rim."""
    edge = max(views.shape[1] // 40, 2)
    rise = np.sin(np.linspace(0, np.pi / 2, margin)) ** 2
    left, right = (side.mean(axis=1, keepdims=True) for side in (views[:, :edge], views[:, -edge:]))
    return np.hstack([left * rise, views, right * rise[::-1]])


def _spread(images: Array) -> tuple[Array, Array]:
    """The log of each image's gradient's 1-norm over its 2-norm, and each tile's part in that.

    The parts change from one image to the next as much, together, as the whole does.
    """
    diagonals = images[:, 1:, 1:] - images[:, :-1, :-1], images[:, 1:, :-1] - images[:, :-1, 1:]
    gradient = np.hypot(*diagonals, dtype=float)
    size = gradient.shape[1]
    axis = (np.arange(size) + 0.5) * 2 / size - 1
    inside = np.clip(8 * (1 - np.hypot(axis, axis[:, None])), 0, 1)
    starts = np.arange(_TILES) * size // _TILES

    def by_tile(values: Array) -> Array:
        sums = np.add.reduceat(np.add.reduceat(values * inside, starts, axis=1), starts, axis=2)
        return sums.reshape(len(values), -1) + 1e-300

    first, second = by_tile(gradient), by_tile(gradient**2)
    ones, twos = first.sum(axis=1), second.sum(axis=1)
    return np.log(ones) - np.log(twos) / 2, first / ones.mean() - second / twos.mean() / 2
