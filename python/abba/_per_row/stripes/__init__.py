"""Stripes in one row's sinogram, as Vo, Atwood and Drakopoulos class them (Opt. Express 26, 2018).

A stripe stays in its column while the object moves. A tube or a wire on the axis nearly does too.
So each kind of stripe is first sought, and then confirmed by something that no object shows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abba._checks import Array
from abba._device.sinograms import DeviceSinogram, Sinogram
from abba._per_row.stripes.bands import find_bands
from abba._per_row.stripes.columns import Row, middle_mean
from abba._per_row.stripes.erratic import find_erratic
from abba._per_row.stripes.gains import find_gain_errors

_FEWEST = 24  # views and columns; with fewer, the object has no time to move past a column
_GROUPS = 128  # of neighbouring views, which are averaged first


@dataclass(frozen=True)
class Stripes:
    offsets: Array  # per column, of full stripes
    erratic: Array  # columns that are stuck, noisy or off in some views only
    count: int  # of single and wide stripes
    spread: float  # of the offsets that all columns have


class Searches(NamedTuple):
    """The search for each kind of stripe."""

    erratic: Callable[[Sinogram, Array, Row], Array]
    bands: Callable[[Array, Array, Row], tuple[Array, int]]
    gains: Callable[[Array, Row], tuple[Array, float]]


SEARCHES = Searches(find_erratic, find_bands, find_gain_errors)


def find_stripes(
    sinogram: Sinogram,
    center: float | None,
    center_is_sure: bool = True,
    fringed: bool = False,
    searches: Searches = SEARCHES,
) -> Stripes:
    """The stripes of a sinogram whose views are in order of angle."""
    views, columns = sinogram.shape
    if min(views, columns) < _FEWEST:
        return Stripes(np.zeros(columns), np.zeros(columns, bool), 0, 0.0)
    size = -(-views // _GROUPS)
    if isinstance(sinogram, DeviceSinogram):
        groups = sinogram.group_means(size)
    else:
        groups = sinogram[: views // size * size].reshape(-1, size, columns).mean(axis=1)
    peak = float(np.ptp(np.percentile(groups[::4], [1, 99])))
    row = Row(peak, center, center is not None and center_is_sure, fringed)
    erratic = searches.erratic(sinogram, groups, row)
    if erratic.any():
        good = np.flatnonzero(~erratic)
        groups = np.array([np.interp(np.arange(columns), good, line[good]) for line in groups])
    # The median slope over the views ignores what passes by, and keeps what stays.
    slopes = np.diff(groups)
    halves = np.array([middle_mean(half) for half in np.array_split(slopes, 2)], float)
    bands, count = searches.bands(slopes, halves, row)
    gains, spread = searches.gains(halves - np.diff(bands), row)
    return Stripes(bands + gains, erratic, count, spread)
