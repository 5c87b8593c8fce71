"""Stripes with sharp sides, of any width. An object's own views have no steps.

A thin wall about the axis comes closest. But it has a mirror image, and its shadow tails off
towards the axis, where a stripe's steps add up to nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abba import _core
from abba._checks import Array
from abba._per_row.stripes.columns import CLEAR, Row
from abba._statistics import median, robust_deviation

_CLOSED = 0.15  # of a stripe's height, by which its steps may miss zero; a wall's miss by 0.3
_TIGHT = 0.05  # the same where no mirror image can tell the two apart
_WIDEST = 1 / 6  # of the detector
_MOST_STEPS = 5  # that one stripe is made of
_PERIODS = 8  # into which the scan is cut; a stripe shows in each of them
_PRESENT = 0.5  # of a step, in each of those; a wall that moves by half a column has less
_QUIET = 0.12  # of a stripe's height; nested walls have larger steps beside each of theirs


@dataclass(frozen=True)
class _Band:
    places: Array  # of its steps, each between this column and the next
    heights: Array  # after each step; the last is what they miss zero by


@dataclass(frozen=True)
class Steps:
    """The steps of a row's profile, each between a column and the next."""

    slope: Array  # of the profile
    sizes: Array  # that slope, less its smooth part
    noise: float
    least: float  # the height from which a stripe counts
    sharp: Array  # marks those that may be a stripe's side
    mirrored: Array  # marks those with a like one in their mirror image
    unseen: Array  # marks those whose mirror image is off the detector

    @classmethod
    def of(cls, halves: Array, row: Row) -> Steps:
        """The steps in these typical slopes of each half of the scan."""
        return cls(*_core.find_steps(halves, row.peak, row.center))

    def unmirrored_bands(self) -> list[_Band]:
        """The bands that a first look takes for stripes, as they have no mirror image."""
        slack, lone = np.where(self.unseen, _TIGHT, _CLOSED), self.sharp & ~self.mirrored
        return list(_closed(self.sizes, lone, slack, self.least, self.noise))

    def offsets_of(self, bands: list[_Band]) -> Array:
        """What these bands add to each column."""
        offsets = np.zeros(len(self.slope) + 1)
        for band in bands:
            places = band.places
            misses = band.heights[-1] * np.arange(1, len(places) + 1) / len(places)
            levels = (band.heights - misses)[:-1]
            offsets[places[0] + 1 : places[-1] + 1] += np.repeat(levels, np.diff(places))
        return offsets


def find_bands(groups: Array, halves: Array, row: Row, again: bool = True) -> tuple[Array, int]:
    """The offset of each column, and the number of stripes.

    `groups` are the means of neighbouring views, and `halves` their typical slopes in each half of
    the scan.
    """
    steps = Steps.of(halves, row)
    sizes, noise = steps.sizes, steps.noise
    if np.count_nonzero(steps.sharp) < 2:  # a band has two sides
        return steps.offsets_of([]), 0
    bands = steps.unmirrored_bands() if row.center_is_sure else []

    # What may have a mirror image counts only if it is high, and clearly a box.
    high = steps.sharp & (abs(sizes) > steps.least)
    for band in bands:
        high[band.places[0] : band.places[-1] + 1] = False
    doubtful = [*_closed(sizes, high, np.full(len(sizes), _TIGHT), 2 * steps.least, noise)]
    if not (bands or doubtful):
        return steps.offsets_of([]), 0
    chance = robust_deviation(halves[0] - halves[1]) / 2  # nested walls pass for `noise`
    boxes = [band for band in doubtful if _is_a_box(band, sizes, chance)]
    bands = [b for b in bands if not steps.unseen[b.places[0]] or _is_a_box(b, sizes, chance)]

    # An object's rim at the detector's edge is a step or none, by what is assumed beyond it.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps.slope, 3), 7)
    before_air, slopes = steps.slope - median(windows, axis=1), np.diff(groups)
    certain = abs(before_air - sizes) < abs(sizes) / 2 + 3 * noise
    bands, boxes = (
        [band for band in some if certain[band.places].all() and _is_always_there(band, slopes)]
        for some in (bands, boxes)
    )

    offsets, count = steps.offsets_of(bands + boxes), len(bands + boxes)
    if boxes and again:  # a stripe that is gone no longer passes for another's mirror image
        more, later = find_bands(groups - offsets, halves - np.diff(offsets), row, False)
        return offsets + more, count + later
    return offsets, count


def _closed(
    steps: Array, sharp: Array, slack: Array, least: float, noise: float
) -> Iterator[_Band]:
    """The runs of sharp steps that rise above `least`, and add up to nothing again."""
    places, first = np.flatnonzero(sharp), 0
    while first < len(places):
        ahead = places[first : first + _MOST_STEPS]
        ahead = ahead[ahead <= ahead[0] + max(int(_WIDEST * len(steps)), 4)]
        heights = np.cumsum(steps[ahead])
        tallest = np.maximum.accumulate(abs(heights))
        closed = (abs(heights) < slack[ahead[0]] * tallest + 2 * noise) & (tallest > least)
        count = int(closed.argmax()) + 1
        if closed.any():
            yield _Band(ahead[:count], heights[:count])
        first += count


def _is_a_box(band: _Band, steps: Array, noise: float) -> bool:
    """Whether it lies to one side of the profile, with no other steps beside it."""
    heights = band.heights[:-1]
    around = np.arange(max(band.places[0] - 4, 0), min(band.places[-1] + 5, len(steps)))
    others = abs(steps[np.setdiff1d(around, band.places)]).max(initial=0)
    one_sided = (heights > 0).all() or (heights < 0).all()
    return bool(one_sided and others < _QUIET * abs(heights).max() + (CLEAR - 1) * noise)


def _is_always_there(band: _Band, slopes: Array) -> bool:
    """Whether its greatest rise and fall stand clear of their own noise, throughout the scan.

    One period may differ, as an edge of the object may linger there.
    """
    own = np.diff(band.heights, prepend=0)
    for place, step in ((band.places[at], own[at]) for at in (own.argmax(), own.argmin())):
        around = np.delete(np.arange(len(slopes.T)), band.places)
        around = around[np.argsort(abs(around - place), kind="stable")[:4]]
        values = slopes[:, place] - median(slopes[:, around], axis=1)
        periods = np.array([median(part) for part in np.array_split(values, _PERIODS)])
        noise = robust_deviation(np.diff(values)) * np.sqrt(_PERIODS / len(values))
        periods = np.sort(periods * np.sign(step))[1:]
        present = periods[0] > _PRESENT * abs(step) - 2 * noise
        if not (present and periods.mean() > (CLEAR - 1) * noise / np.sqrt(_PERIODS)):
            return False
        # It shows best where least else does. Wires that linger there leave nothing in those views.
        bustle = np.ptp(slopes[:, around], axis=1)
        calm = values[bustle <= np.percentile(bustle, 25)] * np.sign(step)
        error = robust_deviation(calm - median(calm)) / np.sqrt(len(calm))
        if median(calm) + error < _PRESENT * abs(step):
            return False
    return True
