"""Errors of gain in all columns: what is rough in both halves of the scan, and not mirrored."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._per_row.stripes.columns import FAINTEST, Row
from abba._statistics import robust_deviation

_ROUGHER = 1.25  # times what the halves differ by; fainter errors vanish in the noise
_EVERYWHERE = 0.2  # of the roughness, in each stretch; an object's detail ends with its shadow
_WHITE = -0.15  # the mean sign of neighbouring bends: -0.46 for noise, and positive for an outline
_MIRRORED = 0.3  # the mean sign of mirrored bends, above which they are tubes within tubes
_FEWEST = 24  # columns with a mirror image, to tell that from
_BEYOND_CHANCE = 3.5  # standard errors, by which the signs of the halves' bends must agree
_SYMMETRIC = 0.3  # of the removed power; so much mirrored about any column is the object's


def find_gain_errors(halves: Array, row: Row) -> tuple[Array, float]:
    """The offset of each column, and their deviation. `halves` are each half's typical slopes."""
    offsets, spread = suspected_gain_errors(halves, row)
    if spread and (not _halves_agree(*map(_bends, _profiles(halves))) or _is_symmetric(offsets)):
        return np.zeros_like(offsets), 0.0
    return offsets, spread


def suspected_gain_errors(halves: Array, row: Row) -> tuple[Array, float]:
    """What a smooth curve leaves of a profile that is rough everywhere, and its deviation."""
    from scipy.ndimage import gaussian_filter1d

    profile, half_difference = _profiles(halves)
    bends, chance = _bends(profile), _bends(half_difference)
    if not _is_rough(profile, bends, chance) or _is_tubes_within_tubes(bends, row.center):
        return np.zeros_like(profile), 0.0
    spread = np.sqrt((robust_deviation(bends) ** 2 - robust_deviation(chance) ** 2) / 6)
    weights = np.where(_has_a_twin(profile, spread, row.center), 1e4, 1.0)

    # The object's share is a smooth curve, which may bend as much as the two halves differ.
    usual = max(robust_deviation(np.diff(gaussian_filter1d(half_difference, 1.5), 2)), spread / 40)
    allowed = np.full(len(profile) - 2, usual)
    for _ in range(8):
        curve = _smooth(profile, weights, (spread / allowed) ** 2)
        allowed = np.sqrt(usual**2 + 1.2 * gaussian_filter1d(np.diff(curve, 2) ** 2, 1))
    return profile - curve, float(spread)


def _profiles(halves: Array) -> tuple[Array, Array]:
    """The mean of the two halves' profiles, and half of their difference."""
    profiles = np.cumsum(np.pad(halves, [(0, 0), (1, 0)]), axis=1)
    return profiles.mean(axis=0), (profiles[0] - profiles[1]) / 2


def _bends(profile: Array) -> Array:
    return np.pad(np.diff(profile, 2), 1)


def _is_rough(profile: Array, bends: Array, chance: Array) -> bool:
    """Whether the profile jumps between columns beyond chance, in air as behind the object."""
    roughness, edge = robust_deviation(bends), max(len(bends) // 16, 8)
    parts = [*np.array_split(bends, 8), bends[1 : edge + 1], bends[-edge - 1 : -1]]
    smoothest = min(np.mean(np.minimum(abs(part), 2 * roughness)) for part in parts)
    return bool(
        roughness > (_ROUGHER + 3 / np.sqrt(len(bends))) * robust_deviation(chance)
        and roughness > FAINTEST / 4 * np.ptp(profile)
        and smoothest > _EVERYWHERE * roughness
        and np.mean(np.sign(bends[1:] * bends[:-1])) < _WHITE
    )


def _halves_agree(bends: Array, chance: Array) -> bool:
    """Whether the two halves of the scan bend the same way in clearly most columns."""
    signs = np.sign(abs(bends) - abs(chance))
    return bool(signs.mean() * np.sqrt(len(signs)) > _BEYOND_CHANCE)


def _is_symmetric(offsets: Array) -> bool:
    """Whether the offsets are symmetric about any column, as the centre may be unknown or wrong."""
    from scipy import fft

    length = 2 * len(offsets)
    # Each half column has its turn as the axis, and interpolation adds those in between.
    mirrored = fft.irfft(fft.rfft(offsets, length) ** 2, 4 * length) * 4
    by_chance = (_BEYOND_CHANCE + 0.5) * np.sqrt(2 / len(offsets))
    return bool(mirrored.max() > max(_SYMMETRIC, by_chance) * np.sum(offsets**2))


def _mirrored(values: Array, center: float) -> Array:
    from scipy.ndimage import map_coordinates

    return np.asarray(map_coordinates(values, [2 * center - np.arange(len(values))], order=3))


def _is_tubes_within_tubes(bends: Array, center: float | None) -> bool:
    from scipy.ndimage import gaussian_filter1d

    if center is None:
        return False
    own = gaussian_filter1d(bends, 1.2)
    other = _mirrored(own, center)
    signs = np.sign(own * other)[other != 0]
    return bool(len(signs) > _FEWEST and signs.mean() > _MIRRORED + 3 / np.sqrt(len(signs)))


def _has_a_twin(profile: Array, spread: float, center: float | None) -> Array:
    """Marks the columns near detail that stands out on both sides of the axis."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    if center is None:
        return np.zeros(len(profile), bool)
    fine = gaussian_filter1d(profile - gaussian_filter1d(profile, 3, mode="nearest"), 0.7)
    twin = _mirrored(fine, center)
    real = (fine * twin > 0) & (np.minimum(abs(fine), abs(twin)) > 2 * spread)
    return np.asarray(maximum_filter1d(real, 5))


def _smooth(values: Array, weights: Array, stiffness: Array) -> Array:
    """Whittaker's smoother: the least weighted misfit plus weighted second differences."""
    from scipy.linalg import solveh_banded

    bands = np.zeros((3, len(values)))
    bands[0, 2:] = stiffness
    bands[1, 1:] = -2 * np.convolve(stiffness, [1, 1])
    bands[2] = weights + np.convolve(stiffness, [1, 4, 1])
    return np.asarray(solveh_banded(bands, weights * values))
