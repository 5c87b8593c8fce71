"""Stripes in one row's sinogram, as Vo, Atwood and Drakopoulos class them (Opt. Express 26, 2018).

A stripe stays in its column while the object moves. So does a tube or a wire on the axis, but that
shows on both sides of the axis, and a stripe on one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array

_FEWEST = 24  # views and columns
_GROUPS = 128  # of neighbouring views, which are averaged first
_CLEAR = 5.0  # deviations
_FAINTEST = 0.005  # of the peak attenuation, for a single stripe
_NEAR_AXIS = 3.0  # columns, within which a stripe cannot be told from a wire


@dataclass(frozen=True)
class Stripes:
    offsets: Array  # per column, of full stripes
    erratic: Array  # columns that are stuck, noisy or off in some views only
    count: int  # of single and wide stripes
    spread: float  # of the offsets that all columns have

    @property
    def any(self) -> bool:
        return bool(self.count or self.spread or self.erratic.any())


def find_stripes(sinogram: Array, center: float | None, confirm: bool = True) -> Stripes:
    """The views are in order of angle."""
    views, columns = sinogram.shape
    if min(views, columns) < _FEWEST:
        return Stripes(np.zeros(columns), np.zeros(columns, bool), 0, 0.0)
    size = -(-views // _GROUPS)
    groups = sinogram[: views // size * size].reshape(-1, size, columns).mean(axis=1)
    peak = float(np.ptp(np.percentile(groups[::4], [1, 99])))
    erratic = _erratic(sinogram, groups, peak, center)
    if erratic.any():
        good = np.flatnonzero(~erratic)
        groups = np.array([np.interp(np.arange(columns), good, line[good]) for line in groups])
    # The median slope over the views ignores what passes by, and keeps what stays.
    slopes = np.diff(groups)
    halves = np.array([_middle(half) for half in np.array_split(slopes, 2)], float)
    bands, count = _bands(halves, peak, center)
    gains, spread = _gains(halves - np.diff(bands), center)
    return Stripes(bands + gains, erratic, count, spread)


def _middle(values: Array) -> Array:
    """The mean of the middle half: nearly as robust as the median, and less noisy."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    return np.asarray(ordered[:, len(values) // 4 : len(values) - len(values) // 4].mean(axis=1))


def _mad(values: Array) -> float:
    return 1.483 * float(np.median(abs(values)))


def _mirrored(values: Array, center: float) -> Array:
    from scipy.ndimage import map_coordinates

    return np.asarray(map_coordinates(values, [2 * center - np.arange(len(values))], order=3))


def _beside(values: Array, distances: tuple[int, ...]) -> Array:
    """The values this far to the left and to the right, along a new first axis."""
    index, last = np.arange(values.shape[-1]), values.shape[-1] - 1
    places = [last - abs(last - abs(index + side * d)) for side in (-1, 1) for d in distances]
    return np.array([values[..., place] for place in places])


def _erratic(sinogram: Array, groups: Array, peak: float, center: float | None) -> Array:
    # Stuck and noisy columns zigzag less, or more, from view to view than those beside them.
    step = len(sinogram) // 128 + 1
    zigzag = _middle(abs(sinogram[:-2:step] - 2 * sinogram[1:-1:step] + sinogram[2::step]))
    beside, floor = _beside(zigzag, (2, 3, 4)), 1e-4 * peak
    usual = float(np.median(zigzag))
    stuck = zigzag < 0.1 * np.minimum(beside.min(axis=0), usual) - floor
    # An edge of the object that hardly moves makes its column change by up to its own height.
    edges = abs(np.subtract(*_beside(np.median(groups, axis=0), (2,))))
    noisy = zigzag > np.maximum(4 * np.maximum(beside.max(axis=0), usual) + 30 * floor, edges / 2)
    found = stuck | noisy | (_partial(groups, peak) > 0.7 * edges)
    if center is not None:
        found &= abs(np.arange(len(found)) - center) > _NEAR_AXIS
    return np.asarray(found & (found.mean() < 0.2))


def _partial(groups: Array, peak: float) -> Array:
    """A spike that stays put for a while. A thin wire's would pass through the next columns too.

    Returns its height in each column, or zero.
    """
    blocks = np.array([part.mean(axis=0) for part in np.array_split(groups, _FEWEST)])
    blocks -= np.median(blocks, axis=0)
    near, far = np.split(_beside(blocks, (2,)), 2), np.split(_beside(blocks, (4,)), 2)
    left, right = (blocks - (2 * n[0] - f[0]) for n, f in zip(near, far, strict=True))
    height = blocks - (near[0][0] + near[1][0]) / 2
    least = max(_CLEAR * _mad(height[::3]), 2 * _FAINTEST * peak)
    spike = (abs(height) > least) & (
        np.maximum(abs(left - height), abs(right - height)) < abs(height) / 2
    )
    spike &= abs(height) > 0.7 * _beside(abs(height), (1,)).max(axis=0)
    size = np.sort(abs(height) * spike, axis=0)
    steady = size[-_FEWEST // 8] > 0.7 * size[-1]
    lasting = (spike[:-2] & spike[1:-1] & spike[2:]).any(axis=0)
    alone = _beside(abs(height).max(axis=0), (4, 5, 6)).max(axis=0) < 0.6 * size[-1]
    return np.asarray(size[-1] * (steady & lasting & alone))


def _bands(halves: Array, peak: float, center: float | None) -> tuple[Array, int]:
    """Stripes with sharp sides, of any width. An object's own views have no steps."""
    from scipy.ndimage import maximum_filter1d, median_filter

    slope = halves.mean(axis=0)
    steps = slope - median_filter(slope, 7, mode="mirror")
    noise = _mad(np.diff(slope)) / np.sqrt(2)
    least = max(_CLEAR * noise, _FAINTEST * peak)
    sharp = (abs(steps) > least / 2) & (abs(halves[0] - halves[1]) < abs(steps) / 2 + 3 * noise)
    calm = np.where(sharp, 0, abs(np.gradient(slope - steps * sharp)))
    sharp &= abs(steps) + 4 * noise > 3 * maximum_filter1d(calm, 7)
    between = np.arange(len(slope)) + 0.5
    mirrored, unseen = np.zeros(len(slope)), np.zeros(len(slope), bool)
    if center is not None:
        opposite = 2 * center - between
        mirrored = np.interp(opposite, between, maximum_filter1d(abs(steps), 5), left=0, right=0)
        unseen = (opposite < 0) | (opposite > len(slope))
        sharp &= abs(between - center) > _NEAR_AXIS
    sharp &= ~unseen | (abs(steps) > 2 * _CLEAR * noise)
    sharp &= mirrored < 0.35 * abs(steps)
    offsets, count, places = np.zeros(len(slope) + 1), 0, np.flatnonzero(sharp)
    first = 0
    while first < len(places):
        # A stripe ends where its steps have added up to nothing again.
        ahead = places[first : first + 5]
        ahead = ahead[ahead <= ahead[0] + max(len(slope) // 6, 4)]
        heights = np.cumsum(steps[ahead])
        tallest = np.maximum.accumulate(abs(heights))
        slack = (0.05 if unseen[ahead[0]] else 0.15) * tallest + 2 * noise
        closed = np.flatnonzero((abs(heights) < slack) & (tallest > least))
        if not closed.size:
            first += 1
            continue
        last = closed[0]
        for index in range(last):
            level = heights[index] - heights[last] * (index + 1) / (last + 1)
            offsets[ahead[index] + 1 : ahead[index + 1] + 1] = level
        first, count = first + last + 1, count + 1
    return offsets, count


def _gains(halves: Array, center: float | None) -> tuple[Array, float]:
    """Offsets in all columns: what is rough in both halves of the scan alike, and not mirrored."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    profiles = np.cumsum(np.pad(halves, [(0, 0), (1, 0)]), axis=1)
    profile, half_difference = profiles.mean(axis=0), (profiles[0] - profiles[1]) / 2
    rough, chance = (np.pad(np.diff(values, 2), 1) for values in (profile, half_difference))
    both, one = _mad(rough), _mad(chance)
    edge = max(len(rough) // 16, 8)
    parts = [*np.array_split(rough, 8), rough[1 : edge + 1], rough[-edge - 1 : -1]]
    # The detector is as rough in the air as behind the object.
    everywhere = min(np.mean(np.minimum(abs(part), 2 * both)) for part in parts) > 0.2 * both
    clear = both > (1.25 + 3 / np.sqrt(len(rough))) * one and both > _FAINTEST / 4 * np.ptp(profile)
    white = np.mean(np.sign(rough[1:] * rough[:-1])) < -0.15
    if not (clear and everywhere and white):
        return np.zeros_like(profile), 0.0
    spread = np.sqrt((both**2 - one**2) / 6)
    weights = np.ones_like(profile)
    if center is not None:
        fine = gaussian_filter1d(profile - gaussian_filter1d(profile, 3, mode="nearest"), 0.7)
        twin = _mirrored(fine, center)
        coarser = -gaussian_filter1d(rough, 1.2)
        other = _mirrored(coarser, center)
        seen = other != 0
        if seen.sum() > _FEWEST and np.mean(np.sign(coarser * other)[seen]) > 0.3 + 3 / np.sqrt(
            seen.sum()
        ):
            return np.zeros_like(profile), 0.0  # tubes within tubes
        real = (fine * twin > 0) & (np.minimum(abs(fine), abs(twin)) > 2 * spread)
        weights[maximum_filter1d(real, 5)] = 1e4

    # The object's share is a smooth curve, which may bend as much as the two halves differ.
    usual = max(_mad(np.diff(gaussian_filter1d(half_difference, 1.5), 2)), spread / 40)
    bends = np.full(len(profile) - 2, usual)
    for _ in range(8):
        curve = _smooth(profile, weights, (spread / bends) ** 2)
        bends = np.sqrt(usual**2 + 1.2 * gaussian_filter1d(np.diff(curve, 2) ** 2, 1))
    return profile - curve, float(spread)


def _smooth(values: Array, weights: Array, stiffness: Array) -> Array:
    """Whittaker's smoother: the least weighted misfit plus weighted second differences."""
    from scipy.linalg import solveh_banded

    bands = np.zeros((3, len(values)))
    bands[0, 2:] = stiffness
    bands[1, 1:] = -2 * np.convolve(stiffness, [1, 1])
    bands[2] = weights + np.convolve(stiffness, [1, 4, 1])
    return np.asarray(solveh_banded(bands, weights * values))
