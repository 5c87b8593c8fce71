"""Columns that are stuck, noisy, or off in some views only. They must be interpolated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abba._checks import Array
from abba._per_row.stripes.columns import ALONE, CLEAR, NEAR_AXIS, NOISY, Row, beside
from abba._statistics import median, robust_deviation

_QUIETEST = 0.3  # of the zigzag of the quietest columns; no object has less noise than air
_WHITE = 2.3  # the power of second over that of first differences: 3 for noise, under 2 for motion
_ALWAYS = 0.2  # of its usual zigzag, in three views of four; noise has 0.46, a passing wire none
_MOST = 0.2  # of the columns; so many are no fault of single pixels
_AROUND = 4  # columns on either side, through which a wall near the axis may move
_TAIL = 0.25  # of a spike, by which its two sides may differ; a thin wall's differ by 0.4
_PASSED = 0.3  # of that height; blur leaves less in the next columns, at other times than its own
_CHANCE = 3.0  # deviations of the noise, which those next columns may show besides
_SUDDEN = 0.7  # of a switch, which happens within two groups of views; a wall takes many


class Suspects(NamedTuple):
    """Masks of the columns that a first look takes for erratic, and what it has measured."""

    peak: float  # the range of the row's attenuation
    stuck: Array
    noisy: Array
    partial: Array
    zigzag: Array  # of each column, from view to view
    profile: Array  # each column's usual value
    periods: Array  # (periods, columns): the means over stretches of the scan
    changes: Array  # those means, less their median


def find_erratic(found: Suspects, noisy_values: Array, groups: Array, row: Row) -> Array:
    """A mask of the erratic columns.

    `noisy_values` has all views of the columns that are suspected of noise. `groups` are the means
    of a few neighbouring views each.
    """
    stuck, noisy, partial = (
        found.stuck.copy(),
        found.noisy.copy(),
        found.partial & (not row.fringed),
    )
    if stuck.any():
        stuck &= found.zigzag < _QUIETEST * np.percentile(found.zigzag, 10)
    for column, values in zip(np.flatnonzero(noisy).tolist(), noisy_values.T, strict=True):
        noisy[column] = _is_noise(values.astype(float), column, found.zigzag, found.profile)
    for column in np.flatnonzero(partial).tolist():
        stays = _stays_in_its_column(found.changes, column, row.center)
        switches = _switches(groups, column, len(groups) // len(found.periods))
        signs = stays, _is_no_wall(found.periods, column), switches
        partial[column] = sum(signs) > 1  # passing edges may hide one, and a wall fake one
    return few_and_off_the_axis(stuck | noisy | partial, row)


def few_and_off_the_axis(found: Array, row: Row) -> Array:
    """The marked columns that are not at the axis; or none, if they are too many for faults."""
    if not found.any():
        return found
    if row.center is not None:
        found = found & (abs(np.arange(len(found)) - row.center) > NEAR_AXIS)
    return np.asarray(found & (found.mean() < _MOST))


def _is_noise(values: Array, column: int, zigzag: Array, profile: Array) -> bool:
    """Whether the column changes at random, always, and by more than its fewer photons explain."""
    first, second = (abs(np.diff(values, order)) for order in (1, 2))
    by_chance = 2 / np.sqrt(len(values))
    white = median(second) ** 2 > _WHITE * (1 - by_chance) * median(first) ** 2
    always = np.percentile(second, 25) > _ALWAYS * zigzag[column]
    near = slice(max(column - 4, 0), column + 5)
    darker = np.minimum(profile[column] - profile[near], 20)
    by_photons = median(zigzag[near] * np.exp(darker / 2))
    return bool(white and always and zigzag[column] > NOISY / 2 * by_photons)


def _is_no_wall(periods: Array, column: int) -> bool:
    """Whether the profile goes on beyond the spike as before it. A wall's shadow has a tail."""
    if not _AROUND <= column < periods.shape[1] - _AROUND:
        return False
    left, right = (2 * periods[:, column + s] - periods[:, column + 2 * s] for s in (-2, 2))
    height = abs(periods[:, column] - (left + right) / 2)
    highest = height >= np.percentile(height, 85)
    return bool(abs(median((left - right)[highest])) < _TAIL * median(height[highest]))


def _switches(groups: Array, column: int, held: int) -> bool:
    """Whether the column alone turns on or off at once, and stays so for `held` groups of views.

    What moves takes its time.
    """
    if held < 3 or not _AROUND <= column < groups.shape[1] - _AROUND:
        return False
    near = groups[:, column - _AROUND : column + _AROUND + 1]
    windows = np.lib.stride_tricks.sliding_window_view(near, held, axis=0).mean(axis=2)
    lasting = windows[held + 1 :] - windows[: -held - 1]
    sudden = near[held + 1 : len(near) - held + 1] - near[held - 1 : -held - 1]
    lasting, sudden = (each - np.median(each, axis=1, keepdims=True) for each in (lasting, sudden))
    height, others = lasting[:, _AROUND], abs(np.delete(lasting, _AROUND, axis=1)).max(axis=1)
    at_once = sudden[:, _AROUND] * np.sign(height) > _SUDDEN * abs(height)
    clear = abs(height) > CLEAR * robust_deviation(sudden[:, _AROUND])
    return bool((at_once & clear & (others < ALONE * abs(height))).any())


def _stays_in_its_column(changes: Array, column: int, center: float | None) -> bool:
    """Whether the spike never shows beside its column, nor in that column's mirror image.

    A wire or a wall comes from one column and goes to the next.
    """
    detail = changes - beside(changes, (2,)).mean(axis=0)
    own, away = detail[:, column], abs(np.arange(detail.shape[1]) - column)
    height, noise = abs(own).max(), _CHANCE * robust_deviation(detail[:, ::3])
    design, near = np.stack([own, np.ones(len(own))], axis=1), detail[:, away < _AROUND]
    at_other_times = near - design @ np.linalg.lstsq(design, near, rcond=None)[0]
    if abs(at_other_times).max() > _PASSED * height + noise:
        return False
    if center is None:
        return True
    mirror = (abs(np.arange(len(away)) - (2 * center - column)) <= _AROUND) & (away > _AROUND)
    twins = np.sort(abs(detail[:, mirror]), axis=0)[-len(changes) // 8]
    return bool(twins.max(initial=0) < ALONE * np.sort(abs(own))[-len(changes) // 8])
