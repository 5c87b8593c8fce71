"""Stripes with sharp sides, of any width. An object's own views have no steps.

A thin wall about the axis comes closest. But it has a mirror image, and its shadow tails off
towards the axis, where a stripe's steps add up to nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from abba import _core
from abba._checks import Array
from abba._per_row.stripes.columns import CLEAR, Row
from abba._statistics import TO_DEVIATION, median, robust_deviation

_CLOSED = 0.15  # of a stripe's height, by which its steps may miss zero; a wall's miss by 0.3
_TIGHT = 0.05  # the same where no mirror image can tell the two apart
_WIDEST = 1 / 6  # of the detector
_MOST_STEPS = 5  # that one stripe is made of
_PERIODS = 8  # into which the scan is cut; a stripe shows in each of them
_PRESENT = 0.5  # of a step, in each of those; a wall that moves by half a column has less
_BESIDE = 4  # slopes around a step, that show what the object does there
_QUIET = 0.12  # of a stripe's height; nested walls have larger steps beside each of theirs


@dataclass(frozen=True, eq=False)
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

    lasting = _always_there(_clear_of_the_rim(bands + boxes, steps), groups)
    bands, boxes = ([band for band in some if band in lasting] for some in (bands, boxes))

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


def _clear_of_the_rim(bands: list[_Band], steps: Steps) -> list[_Band]:
    """An object's rim at the detector's edge is a step or none, by what is assumed beyond it."""
    if not bands:
        return []
    places = np.concatenate([band.places for band in bands])
    before_air = steps.slope[places] - median(np.pad(steps.slope, 3)[places[:, None] + range(7)], 1)
    certain = np.zeros(len(steps.sizes), bool)
    sizes = steps.sizes[places]
    certain[places] = abs(before_air - sizes) < abs(sizes) / 2 + 3 * steps.noise
    return [band for band in bands if certain[band.places].all()]


def _always_there(bands: list[_Band], groups: Array) -> list[_Band]:
    """Those whose greatest rise and fall stand clear of their own noise, throughout the scan."""
    if not bands:
        return []
    sizes, places = [], []
    for band in bands:
        own, taken = np.diff(band.heights, prepend=0), band.places.tolist()
        for at in (own.argmax(), own.argmin()):
            sizes.append(own[at])
            places.append([taken[at], *_nearest(taken[at], taken, groups.shape[1] - 1)])
    slopes = groups.T[np.add(places, 1)] - groups.T[np.array(places)]
    are_lasting = _are_lasting(np.array(sizes), slopes[:, 0], slopes[:, 1:])
    return [
        band for band, both in zip(bands, are_lasting.reshape(-1, 2), strict=True) if both.all()
    ]


def _nearest(place: int, taken: list[int], count: int) -> list[int]:
    """The few places beside this one that are not taken."""
    outwards = (place + side * away for away in range(1, count) for side in (-1, 1))
    return [*islice((at for at in outwards if 0 <= at < count and at not in taken), _BESIDE)]


def _are_lasting(sizes: Array, slopes: Array, beside: Array) -> Array:
    """Marks the steps that show all the time. One period may differ, as an edge may linger there.

    `slopes` are theirs as (steps, groups), and `beside` those around as (steps, places, groups).
    """
    count = slopes.shape[1]
    values = (slopes - _medians(beside.swapaxes(1, 2))) * np.sign(sizes)[:, None]
    lengths = [len(part) for part in np.array_split(np.arange(count), _PERIODS)]
    in_period = np.repeat(np.arange(_PERIODS), lengths) == np.arange(_PERIODS)[:, None]
    periods = np.sort(_medians(values[:, None], in_period), axis=1)[:, 1:]
    noise = TO_DEVIATION * _medians(abs(np.diff(values))) * np.sqrt(_PERIODS / count)
    are_present = periods[:, 0] > _PRESENT * abs(sizes) - 2 * noise
    are_clear = periods.mean(axis=1) > (CLEAR - 1) * noise / np.sqrt(_PERIODS)

    # A step shows best where least else does. Wires that linger there leave nothing in those views.
    bustle = np.ptp(beside, axis=1)
    is_calm = bustle <= np.sort(bustle, axis=1)[:, (count - 1) // 4, None]
    when_calm = _medians(values, is_calm)
    spread = TO_DEVIATION * _medians(abs(values - when_calm[:, None]), is_calm)
    stay = when_calm + spread / np.sqrt(is_calm.sum(axis=1)) >= _PRESENT * abs(sizes)
    return np.asarray(are_present & are_clear & stay)


def _medians(values: Array, counted: Array | bool = True) -> Array:
    """The medians along the last axis, of the values that are marked."""
    ordered = np.sort(np.where(counted, values, np.inf), axis=-1)
    counts = np.broadcast_to(counted, ordered.shape).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([counts - 1, counts], axis=-1) // 2, -1)
    return np.asarray((middle[..., 0] + middle[..., 1]) / 2)
