"""Measures the noise of a scan's rays: its spectrum, its growth, and how alike its rows are."""

from __future__ import annotations

import math
from itertools import takewhile

import numpy as np

from abba._checks import Array
from abba._per_row.ray_noise import RayNoise, ViewFilter, spectra_of, variance_factor
from abba._per_row.spectra import SOLID

_FEWEST_CLEAN = 4  # frequencies of pure noise
_FEWEST_SAMPLES = 40  # independent ones of it; the deviation is then good to about 11%
_PER_BAND = 400  # independent samples in a band of the spectrum, where there are that many
_GROWTHS = np.linspace(0, 10, 41)  # the variance's e-folds from air to the densest ray
_HEAVY_TAILS = 1.3  # a mean square above this many times the median's is edges, and not noise
_CHANCE = 2.5  # standard errors, beyond which a correlation of the rows is believed
_APART = 3  # rows
FEWEST_ROWS = 2 * _APART  # whose differences show the noise
_FASTEST_GROWTH = 1.0  # that of photon counts; with few views, a faster one is the object's detail
_FAINT_CORRELATION = 0.1  # a smaller one between rows may be chance


def measure_ray_noise(view_filter: ViewFilter, groups: list[Array]) -> RayNoise:
    """Measure the rays' noise in groups of neighbouring rows, each (views, rows, columns)."""
    filtered, attenuation = view_filter.apply(np.concatenate(groups, axis=1))
    densest = max(float(np.percentile(attenuation, 99.9)), 0.0)
    growth = _fit_growth(view_filter, filtered, attenuation, densest)
    filtered /= np.sqrt(variance_factor(attenuation, growth, densest))
    spectra, rows = spectra_of(filtered), filtered.shape[1]
    power, clean = np.mean(abs(spectra) ** 2, axis=(0, 1)), view_filter.clean
    clean_power = float(power[clean].mean())

    enough = rows * view_filter.clean_samples >= _FEWEST_SAMPLES
    measured = enough and clean.stop - clean.start >= _FEWEST_CLEAN
    width = math.ceil(max(_PER_BAND / (2 * rows * view_filter.independent), len(power) / 32))
    if measured:
        power = _never_rising(power, clean, width)
    else:
        bands = np.array_split(power[1:], max(len(power) // width, 2))
        power = np.full_like(power, min(band.mean() for band in bands))
    power *= _share_of_noise(power, filtered, attenuation > SOLID * densest)
    sizes = [group.shape[1] for group in groups]
    correlations = _row_correlations(spectra[..., clean], sizes, view_filter) if measured else ()
    return RayNoise(power, growth, densest, correlations, clean_power, measured)


def measure_ray_noise_across_rows(view_filter: ViewFilter, rows: Array, by_row: bool) -> RayNoise:
    """Measure the noise of too few views in the differences of these rows, which are neighbours.

    The object changes little over a few rows, so it cancels once more there. Rows that are `_APART`
    share no noise, even in a detector that blurs. `by_row` says that the views are enough to show
    each row's own level too.
    """
    filtered, attenuation = view_filter.apply(rows)
    densest = max(float(np.percentile(attenuation, 99.9)), 0.0)
    clean = slice(view_filter.clean.start, view_filter.clean.start + _FEWEST_CLEAN)
    apart = (filtered[:, _APART:] - filtered[:, :-_APART]) / math.sqrt(2)
    between = (attenuation[:, _APART:] + attenuation[:, :-_APART]) / 2
    growth = min(_fit_growth(view_filter, apart, between, densest), _FASTEST_GROWTH)
    filtered /= np.sqrt(variance_factor(attenuation, growth, densest))

    spectra = spectra_of(filtered)
    *nearer, upper = (
        np.mean(abs(spectra[:, lag:] - spectra[:, :-lag]) ** 2, axis=(0, 1)) / 2
        for lag in range(1, _APART + 1)
    )
    width = math.ceil(max(_PER_BAND / (len(rows[0]) * view_filter.independent), len(upper) / 32))
    power = _never_rising(upper, clean, width)
    apart /= np.sqrt(variance_factor(between, growth, densest))
    power *= _share_of_noise(power, apart, between > SOLID * densest)
    # Where the object shows, its own likeness from row to row would pass for that of the noise.
    quiet = upper <= max(np.percentile(upper / (power + 1e-300), 25), _HEAVY_TAILS) * power
    total = float(upper[quiet].sum())
    correlations = (1 - float(each[quiet].sum()) / total for each in nearer) if total else ()
    clear = takewhile(lambda correlation: correlation > _FAINT_CORRELATION, correlations)
    clean_power = float(np.mean(abs(spectra[..., view_filter.clean]) ** 2)) if by_row else 0.0
    return RayNoise(power, growth, densest, tuple(clear), clean_power, measured=True)


def _share_of_noise(power: Array, filtered: Array, solid: Array) -> float:
    """The share of this power that is noise, by the typical filtered value within the object."""
    typical = np.median(abs(filtered[solid] if solid.any() else filtered)) / 0.6745
    return float(min(_HEAVY_TAILS * typical**2 / (power.mean() or 1), 1))


def _fit_growth(
    view_filter: ViewFilter, filtered: Array, attenuation: Array, densest: float
) -> float:
    """The likeliest growth: 1 for photon counts, in their own units, and 0 for even noise."""
    from scipy import fft

    if densest == 0:
        return 0.0
    spectra = fft.dct(filtered)
    spectra[..., 2 * view_filter.clean.stop :] = 0
    every = slice(None, None, filtered.size // 20000 | 1)
    squares = fft.idct(spectra).ravel()[every] ** 2
    depth = np.clip(attenuation.ravel()[every] / densest, 0, 1)
    misfits = [
        np.log(np.mean(squares * np.exp(-folds * depth)) + 1e-300) + folds * depth.mean()
        for folds in _GROWTHS
    ]
    return float(_GROWTHS[np.argmin(misfits)] / densest)


def _never_rising(power: Array, clean: slice, width: int) -> Array:
    """The power in bands. Above the clean frequencies it may fall, but a rise is the object's."""
    bands = np.array_split(np.arange(clean.start, clean.stop), max(len(power[clean]) // width, 1))
    levels = [power[band].mean() for band in bands]
    ceiling = np.mean(levels[len(levels) // 2 :])
    above = np.arange(clean.stop, len(power))
    for band in np.array_split(above, max(len(above) // width, 1)) if len(above) > 1 else ():
        bands.append(band)
        levels.append(min(power[band].mean(), ceiling))
        ceiling = min(ceiling, 1.15 * levels[-1])  # a band may be that low by chance
    return np.asarray(np.interp(np.arange(len(power)), [band.mean() for band in bands], levels))


def _row_correlations(clean: Array, sizes: list[int], view_filter: ViewFilter) -> tuple[float, ...]:
    """The correlations of the noise in rows 1, 2 and 3 apart, as far as they are beyond chance."""
    unit = clean / (np.sqrt(np.mean(abs(clean) ** 2, axis=(0, 2), keepdims=True)) + 1e-300)
    groups, found = np.split(unit, np.cumsum(sizes)[:-1], axis=1), []
    for lag in range(1, min(*sizes, 4)):
        pairs = np.concatenate([g[:, lag:] * g[:, :-lag].conj() for g in groups], axis=1).real
        if pairs.mean() < _CHANCE / math.sqrt(pairs.shape[1] * view_filter.clean_samples):
            break
        found.append(float(pairs.mean()))
    return tuple(found)
