"""Stripes in one row's sinogram, as Vo, Atwood and Drakopoulos class them (Opt. Express 26, 2018).

A stripe stays in its column while the object moves. A tube or a wire on the axis nearly does too.
So each kind of stripe is first sought, and then confirmed by something that no object shows.
The first look, which every row gets, is in cpp/rows/stripes.hpp.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from abba import _core
from abba._checks import Array
from abba._per_row.sinograms import Sinograms
from abba._per_row.stripes.bands import find_bands
from abba._per_row.stripes.columns import FEWEST, Row
from abba._per_row.stripes.erratic import Columns, Suspects, find_erratic
from abba._per_row.stripes.gains import find_gain_errors

_GROUPS = 128  # of neighbouring views, which are averaged first


@dataclass(frozen=True)
class Stripes:
    offsets: Array  # per column, of full stripes
    erratic: Array  # columns that are stuck, noisy or off in some views only
    count: int  # of single and wide stripes
    spread: float  # of the offsets that all columns have


class Searches(NamedTuple):
    """The search for each kind of stripe."""

    erratic: Callable[[Suspects, Columns, Array, Row], Array]
    bands: Callable[[Array, Array, Row], tuple[Array, int]]
    gains: Callable[[Array, Row], tuple[Array, float]]


SEARCHES = Searches(find_erratic, find_bands, find_gain_errors)


def find_stripes(
    sinograms: Sinograms,
    centers: Sequence[float | None],
    center_is_sure: bool = True,
    fringed: bool = False,
    searches: Searches = SEARCHES,
) -> list[Stripes]:
    """The stripes of each row, given its centre. The views are in order of angle."""
    views, rows, columns = sinograms.shape
    if min(views, columns) < FEWEST:
        return [Stripes(np.zeros(columns), np.zeros(columns, bool), 0, 0.0)] * rows
    size = -(-views // _GROUPS)
    groups = sinograms.mixed(np.arange(views // size * size).reshape(-1, size), 1 / size)
    triples = np.arange(0, views - 2, views // _GROUPS + 1)[:, None] + np.arange(3)
    bends = sinograms.mixed(triples, np.array([1, -2, 1]))
    found = []
    for place, center in enumerate(centers):
        own = groups[:, place]
        suspects = Suspects(*_core.suspect_columns(own, bends[:, place]))
        row = Row(suspects.peak, center, center is not None and center_is_sure, fringed)
        erratic = searches.erratic(suspects, partial(sinograms.columns_of, place), own, row)
        if erratic.any():
            own[:, erratic] = interpolated(partial(own.take, axis=1), erratic)
        halves = _core.typical_slopes(own)
        bands, count = searches.bands(own, halves, row)
        gains, spread = searches.gains(halves - np.diff(bands), row)
        found.append(Stripes(bands + gains, erratic, count, spread))
    return found


def interpolated(columns: Columns, erratic: Array) -> Array:
    """The erratic columns, each as the nearest good ones on either side predict it."""
    good = np.flatnonzero(~erratic)
    places = np.interp(np.flatnonzero(erratic), good, np.arange(len(good)))
    beside = good[np.concatenate([np.floor(places), np.ceil(places)]).astype(int)]
    left, right = np.split(columns(beside), 2, axis=1)
    return np.asarray(left + places % 1 * (right - left))
