"""The display range: the values that are shown as black and as white.

An image's extremes or percentiles make a poor one. A little metal sets them, and leaves the rest of
the object black. So does the air, if the object is small. The range is therefore set by the *main
material*, which is the lightest that makes up a good part of the image's total attenuation.
"""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array

_VALUES = 1 << 20  # at most, that are looked at
_SLICES = 64  # likewise
_SHARE = 0.25  # of the total attenuation, that lies in the main material or in lighter ones
_MOST = 0.75  # likewise, once what is much denser is left out
_DENSER = 2.5  # times the main material; what is denser still is shown white
_SETTLED = 1.01  # a smaller rise of the main material's value ends the search for it
_LEAST_MASS = 0.005  # of the sum of what lies below air; a smaller total shows no object
_TAIL = 0.5  # per cent of the values, that are left out at either end
_HEADROOM = 0.2  # of the range, that lies above the main material at least
_BELOW_AIR = 0.25  # of the range above air; the dark streaks beside metal reach much lower
_FAINT = 0.03  # of the densest values; a rim that is fainter is air
_RIM = 0.9, 0.98  # of the radius of the largest circle in the image


def sampled_slices(count: int) -> range:
    """The slices on which the range of an image with so many is judged."""
    step = math.ceil(count / _SLICES)
    return range(count)[(count - 1) % step // 2 :: step]


def thinned(values: Array, slices: int) -> Array:
    """Evenly spread pixels of one of so many sampled slices, as (planes, rows, columns).

    A frame of a series of volumes counts as a slice, and has several planes.
    """
    step = math.ceil((values.size * slices / _VALUES) ** (1 / values.ndim))
    some = values[tuple(slice(min(step, size) // 2, None, step) for size in values.shape)]
    return some.reshape(-1, *some.shape[-2:]).astype(np.float32)


def display_range(image: Array) -> tuple[float, float]:
    """Black and white for an image with two axes or more. The first is always the lower."""
    slices = image[None] if image.ndim == 2 else image
    chosen = sampled_slices(len(slices))
    return range_of_sample(np.concatenate([thinned(slices[at], len(chosen)) for at in chosen]))


def range_of_sample(planes: Array) -> tuple[float, float]:
    """Black and white for the image of which these are the `thinned` slices."""
    is_known = np.isfinite(planes) & (planes != 0)  # zero is what lies outside the field of view
    values = np.sort(planes[is_known]).astype(float)
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values, [_TAIL, 100 - _TAIL])
    if (low > 0 or high < 0) and _is_emptied(planes):
        low, high = min(low, 0.0), max(high, 0.0)

    air = _air(planes, is_known, values)
    total = np.cumsum(values - air)  # noise in the air cancels in this sum
    if total[-1] > _LEAST_MASS * abs(total.min()):
        main = _main_level(values - air, total)
        alike = values[(values >= air + main / 2) & (values <= air + _DENSER * main)]
        high = np.percentile(alike, 100 - _TAIL)
        low = max(low, air - _BELOW_AIR * (high - air))
        typical = np.percentile(alike, 75)  # the lower half may be blurred edges
        high = max(high, low + (typical - low) / (1 - _HEADROOM))
    if not np.float32(low) < np.float32(high):  # the image is uniform
        low, high = low - abs(low), low + abs(low)
    return float(np.float32(low)), float(np.float32(high))


def _main_level(values: Array, total: Array) -> float:
    """The main material's value, from the sorted values above air and their cumulative sum.

    The first guess may lie among blurred edges and thin walls. So it moves up to where most of the
    attenuation lies among the values that are not much denser, until that stays the same.
    """
    level, wanted = 0.0, _SHARE * total[-1]
    while (higher := values[np.argmax(total >= wanted)]) > _SETTLED * level:
        level = float(higher)
        wanted = _MOST * total[np.searchsorted(values, _DENSER * level, "right") - 1]
    return level


def _is_emptied(planes: Array) -> bool:
    """Whether air within the field of view is exactly zero, as a support or a bound makes it."""
    return bool((planes[:, _radii(planes) < _RIM[0]] == 0).any())


def _air(planes: Array, is_known: Array, values: Array) -> float:
    """The level of the air, which imperfect flats move off zero. It is zero if none is seen."""
    radii = _radii(planes)
    rim = planes[is_known & (radii > _RIM[0]) & (radii < _RIM[1])]
    level = float(np.median(rim)) if rim.size else 0.0
    return level if level < _FAINT * np.percentile(values, 99.9) else 0.0


def _radii(planes: Array) -> Array:
    """Each pixel's distance from the middle, which is 1 on the largest ellipse that fits."""
    y, x = ((2 * np.arange(size) + 1) / size - 1 for size in planes.shape[1:])
    return np.asarray(np.hypot(y[:, None], x))
