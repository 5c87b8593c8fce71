"""The spectra of a sinogram's signal and noise, along the detector.

Up to some frequency, an object changes smoothly from view to view, and a high difference of
neighbouring views leaves only noise, whatever its colour and however it depends on the signal.
Stripes cancel too. Above that frequency the noise is taken not to rise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._operators.redundancy import TURN
from abba._operators.sampling import Sampling

SOLID = 0.05  # of the peak; rays with less pass beside the object, and have the noise of air
_ORDER = 6  # of the differences
_VALUES = 1 << 17  # in the sample that the spectra are made of
_PER_BAND = 150  # periodogram values, at the least
_TRUSTED = 0.6  # of the frequency at which an object's own changes reach the differences
_ENOUGH = 12  # trusted frequencies; with fewer, the object's outline leaks into all of them
_COLOUR = 2.0  # the noise is then taken to be at most this many times the power at Nyquist's
_SIGNAL_SHARE = 0.3  # of the differences' power above that, where it halves in an octave


@dataclass(frozen=True)
class Spectra:
    """The power of the signal and of the noise per datum, in bands of frequencies."""

    frequency: Array  # in radians per pixel
    share: Array  # of all frequencies
    signal: Array
    noise: Array
    roughness: float  # the deviation of white noise that has the data's fourth differences
    median_roughness: float  # the same by their median within the object, to which edges add little

    def scaled(self, factor: float) -> Spectra:
        """The same spectra, with the noise's deviation multiplied by this factor."""
        return replace(
            self,
            noise=factor**2 * self.noise,
            roughness=factor * self.roughness,
            median_roughness=factor * self.median_roughness,
        )

    @property
    def deviation(self) -> float:
        """The standard deviation of the noise in one datum."""
        return math.sqrt(np.sum(self.share * self.noise))


class NoiseGauge:
    def __init__(self, sampling: Sampling, rows: int) -> None:
        orbit = sampling.orbit
        along = (orbit.angles - orbit.start) % TURN
        order, span = np.argsort(along, kind="stable"), min(_ORDER + 1, len(along))
        places = (len(along) - span + 1) * rows
        count = min(places, max(_VALUES // orbit.columns, 64))
        first, self._rows = np.divmod(_scattered(count, places), rows)
        self._views = order[first[:, None] + np.arange(span)]
        self._taps = _annihilators(along[self._views])

        columns = orbit.columns
        rise = np.minimum(np.arange(columns) + 0.5, np.arange(columns)[::-1] + 0.5) * 16 / columns
        self._taper = np.sin(np.pi / 2 * np.minimum(rise, 1)) ** 2
        self._starts = _bands(columns // 2, max(2, math.ceil(_PER_BAND / count)))
        self._widths = np.diff(self._starts, append=columns // 2)
        self._frequency = self._mean(TURN * np.fft.rfftfreq(columns)[1:] / sampling.column)
        reach = 1.15 * np.pi / (np.median(orbit.steps) * sampling.extent)
        self._trusted = int(np.searchsorted(self._frequency, _TRUSTED * reach))

    def measure(self, sinogram: Array, trust: Array | None = None) -> Spectra:
        """A ray's variance goes as 1 / `trust`, and the noise is that of a trust of one."""
        data = sinogram.reshape(len(sinogram), -1, sinogram.shape[-1])
        near = data[self._views, self._rows[:, None]].astype(float)
        views, differences = near[:, near.shape[1] // 2], np.einsum("wv,wvc->wc", self._taps, near)
        total, noise = self._power(views), self._power(differences)
        fourth = np.diff(views, 4) / math.sqrt(70)
        inside = abs(views[:, 2:-2]) > SOLID * abs(views).max()
        doubtful = 0 * noise  # the power of the noise that does not count
        if trust is not None:
            around = trust.reshape(data.shape)[self._views, self._rows[:, None]]
            own = around[:, near.shape[1] // 2]
            # A ray without trust holds its neighbours' values, and so about their noise.
            variances = 1 / np.where(around > 0, np.maximum(around, 1e-12), 1)
            gain = np.sqrt(np.einsum("wv,wvc->wc", self._taps**2, variances))
            raw, noise = noise, self._power(differences / gain)
            doubtful = np.maximum(raw - noise, 0)
            fourth, inside = fourth * np.sqrt(own[:, 2:-2]), inside & (own[:, 2:-2] > 0)
        trusted, above = noise[: self._trusted], noise[self._trusted :]
        level = np.median(trusted[max(len(trusted) // 2 - 1, 0) :]) if len(trusted) else np.inf
        if self._widths[: self._trusted].sum() < _ENOUGH:
            level = min(level, _COLOUR * noise[-1])
        octave_below = np.interp(self._frequency / 2, self._frequency, noise)[self._trusted :]
        fall = np.clip(octave_below / np.maximum(above, 1e-300) - 1, 0, 1)
        above[:] = np.minimum(level, (1 - _SIGNAL_SHARE * fall) * above)
        share = self._widths / self._widths.sum()
        median = float(np.median(abs(fourth[inside]))) / 0.6745 if inside.any() else 0.0
        signal = np.maximum(total - noise - doubtful, 0)
        return Spectra(self._frequency, share, signal, noise, math.sqrt(np.mean(fourth**2)), median)

    def _power(self, lines: Array) -> Array:
        from scipy import fft

        spectra = fft.rfft(lines * self._taper)[:, 1:]
        power = np.mean(spectra.real**2 + spectra.imag**2, axis=0)
        return self._mean(power / np.sum(self._taper**2))

    def _mean(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, self._starts) / self._widths)


def _scattered(count: int, places: int) -> Array:
    """Pick one index from each of `count` equal stretches, in step with no period of the rows."""
    within = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    return np.asarray((np.arange(count) + within) * places / count).astype(int)


def _annihilators(angles: Array) -> Array:
    """Weights of unit norm for each row of angles, which cancel every polynomial that they can."""
    local = angles - angles.mean(axis=1, keepdims=True)
    local /= np.maximum(abs(local).max(axis=1, keepdims=True), 1e-12)
    powers = local[..., None] ** np.arange(angles.shape[1] - 1)
    return np.asarray(np.linalg.qr(powers, mode="complete")[0][..., -1])


def _bands(frequencies: int, least: int) -> Array:
    starts = [0]
    while (
        end := starts[-1] + max(least, min(starts[-1] // 4, frequencies // 16))
    ) <= frequencies - least:
        starts.append(end)
    return np.array(starts)
