"""The noise of a scan's rays: its spectrum, how it grows with the attenuation, and its rows.

An object of radius R changes from view to view no faster than R ω at the frequency ω along the
detector. A filter across neighbouring views that stops all slower changes therefore leaves pure
noise at the low frequencies, and stripes cancel too. At the higher ones it leaves an upper bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._device.mixing import Mix
from abba._operators.redundancy import TURN
from abba._operators.sampling import Sampling
from abba._per_row.sinograms import HostSinograms

_SPAN = 17  # views in the filter, which then stops the object by a factor of over 1000
_STOPPED = 2.0  # radians per view; it stops slower changes, and π is the fastest there is
_VALUES = 1 << 16  # filtered values of a row that are enough
_FLICKER = 2  # the lowest frequencies, which an unsteady beam fills
_CHANCE = 2.5  # standard errors, beyond which a row's own level is believed
_SAME_LEVEL = 0.1  # rows whose variances differ by less than this share count as alike


class ViewFilter:
    """Filters short runs of neighbouring views."""

    def __init__(self, sampling: Sampling) -> None:
        orbit = sampling.orbit
        along = (orbit.angles - orbit.start) % TURN
        order, span = np.argsort(along, kind="stable"), min(_SPAN, len(along))
        places = len(along) - span + 1
        count = min(places, max(_VALUES // orbit.columns, 32), 128)
        self._runs = order[np.linspace(0, places - 1, count).astype(int)[:, None] + np.arange(span)]
        # The last of Slepian's sequences, for these uneven angles, has the least of slow changes.
        angles = along[self._runs]
        fastest = _STOPPED * (span - 1) / np.maximum(np.ptp(angles, axis=1), 1e-9)
        lags = fastest[:, None, None] * (angles[:, :, None] - angles[:, None])
        self._taps = np.linalg.eigh(np.sinc(lags / np.pi))[1][..., 0]

        radius = sampling.far / (sampling.pixel * sampling.column)  # in columns
        if orbit.divergent:  # what is near the source moves faster
            radius /= max(1 - sampling.far / float(orbit.radius.min()), 0.3)
        clean = float(np.percentile(fastest, 20)) / radius * orbit.columns / TURN
        self.clean = slice(_FLICKER, max(min(int(clean), orbit.columns // 2), _FLICKER + 1))
        self.independent = min(count, 1 + places / 4)  # of the runs

    @property
    def clean_samples(self) -> float:
        """The independent samples of pure noise that one row gives."""
        return 2 * self.independent * (self.clean.stop - self.clean.start)

    def apply(self, rows: Array) -> tuple[Array, Array]:
        """The filtered values of these (views, rows, columns), and the attenuation of each run."""
        filtered = np.zeros((len(self._runs), *rows.shape[1:]))
        for views, taps in zip(self._runs.T, self._taps.T, strict=True):
            filtered += taps[:, None, None] * rows[views]
        filtered -= filtered.mean(axis=-1, keepdims=True)  # which a flickering beam shifts
        return filtered, rows[self._runs[:, self._runs.shape[1] // 2]].astype(float)

    def in_float32(self, rows: Array) -> tuple[Array, Array]:
        """What `apply` gives, several times as fast. Its rounding lies far below any real noise."""
        [filtered] = HostSinograms(rows).mixed([(self._runs, self._taps)])
        filtered -= filtered.mean(axis=-1, keepdims=True)
        return filtered, rows[self._runs[:, self._runs.shape[1] // 2]]

    def on_device(self, index: int) -> tuple[Mix, Mix]:
        """What gives each run's filtered values with their mean, and what gives its attenuation."""
        middles = self._runs[:, self._runs.shape[1] // 2]
        return Mix.of(self._runs, self._taps, index), Mix.of(middles, 1.0, index)

    def clean_part(self, filtered: Array) -> Array:
        """The filtered values' frequencies that are pure noise, as (runs, rows, frequencies)."""
        return spectra_of(filtered)[..., self.clean]


@dataclass(frozen=True, eq=False)
class RayNoise:
    """A ray's variance is exp(`growth` b), for its attenuation b, times the mean of `power`."""

    power: Array  # for each frequency along the detector, from 0 to Nyquist's
    growth: float
    densest: float  # the attenuation beyond which the variance is taken not to grow
    row_correlations: tuple[float, ...]  # between rows that are 1, 2 and 3 apart
    clean_power: float  # the mean over the clean frequencies
    measured: bool  # otherwise the object could not be told from it, and `power` is a rough guess

    @property
    def deviation(self) -> float:
        """The standard deviation of a ray through air."""
        return math.sqrt(self.power.mean())

    def growth_at(self, attenuation: Array) -> Array:
        return variance_factor(attenuation, self.growth, self.densest)

    @property
    def tells_rows_apart(self) -> bool:
        """Whether the noise is known well enough to say that a row has more or less of it."""
        return bool(self.measured and self.clean_power)

    def row_levels(self, view_filter: ViewFilter, filtered: Array, attenuation: Array) -> Array:
        """The factor of each row's variance. It is 1 unless the row clearly shows another."""
        if not self.tells_rows_apart:
            return np.ones(filtered.shape[1])
        clean = view_filter.clean_part(filtered / np.sqrt(self.growth_at(attenuation)))
        return self.levels_for(view_filter, np.mean(abs(clean) ** 2, axis=(0, 2)))

    def levels_for(self, view_filter: ViewFilter, clean_powers: Array) -> Array:
        """Those factors, for rows that have these mean powers at the clean frequencies."""
        excess = np.log(clean_powers / self.clean_power + 1e-12)
        chance = _SAME_LEVEL + _CHANCE * math.sqrt(2 / view_filter.clean_samples)
        return np.asarray(np.exp(excess * np.clip(abs(excess) / chance - 1, 0, 1)))

    def sample(self, shape: tuple[int, int, int], seed: int) -> Array:
        """Draw noise of this kind for rays through air, as (views, rows, columns)."""
        from scipy import fft

        spectra = fft.rfft(np.random.default_rng(seed).standard_normal(shape))
        own = np.linspace(0, 0.5, len(self.power))
        spectra *= np.sqrt(np.interp(fft.rfftfreq(shape[2]), own, self.power))
        return self.correlated(fft.irfft(spectra, shape[2]), axis=1)

    def correlated(self, independent: Array, axis: int) -> Array:
        """Noise whose slices along this axis are as alike as the scan's rows."""
        from scipy import linalg

        count = independent.shape[axis]
        by_lag = np.pad([1, *self.row_correlations], (0, count))[:count]
        values, vectors = np.linalg.eigh(linalg.toeplitz(by_lag))
        root = vectors * np.sqrt(np.maximum(values, 0.02)) @ vectors.T
        return np.moveaxis(np.tensordot(root, independent, (1, axis)), 0, axis)


def variance_factor(attenuation: Array, growth: float, densest: float) -> Array:
    return np.asarray(np.exp(growth * np.clip(attenuation, 0, densest)))


def spectra_of(lines: Array) -> Array:
    """The spectra along the last axis, scaled so that white noise's power is its variance."""
    from scipy import fft

    return np.asarray(fft.rfft(lines * taper_for(lines.shape[-1]).astype(lines.dtype)))


def taper_for(columns: int) -> Array:
    """The weights, of norm 1, that take a line's ends smoothly to zero."""
    rise = np.minimum(np.arange(columns) + 0.5, np.arange(columns)[::-1] + 0.5) * 16 / columns
    taper = np.sin(np.pi / 2 * np.minimum(rise, 1)) ** 2
    return np.asarray(taper / np.linalg.norm(taper))
