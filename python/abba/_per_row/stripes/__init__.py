"""Stripes in one row's sinogram, as Vo, Atwood and Drakopoulos class them (Opt. Express 26, 2018).

A stripe stays in its column while the object moves. A tube or a wire on the axis nearly does too.
So each kind of stripe is first sought, and then confirmed by something that no object shows.
The first look, which every row gets, is in cpp/rows/stripes.hpp.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abba import _core
from abba._blocks import on_threads
from abba._checks import Array
from abba._per_row.sinograms import HostSinograms, Sinograms
from abba._per_row.stripes.bands import find_bands
from abba._per_row.stripes.columns import FEWEST, Row
from abba._per_row.stripes.erratic import Suspects, find_erratic
from abba._per_row.stripes.gains import find_gain_errors

_GROUPS = 128  # of neighbouring views, which are averaged first
_WORTH_THREADS = 1 << 20  # values of those groups


@dataclass(frozen=True)
class Stripes:
    offsets: Array  # per column, of full stripes
    erratic: Array  # columns that are stuck, noisy or off in some views only
    count: int  # of single and wide stripes
    spread: float  # of the offsets that all columns have


class Searches(NamedTuple):
    """The search for each kind of stripe."""

    erratic: Callable[[Suspects, Array, Array, Row], Array]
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
    neighbours = np.arange(views // size * size).reshape(-1, size)
    triples = np.arange(0, views - 2, views // _GROUPS + 1)[:, None] + np.arange(3)
    groups, bends = sinograms.mixed([(neighbours, 1 / size), (triples, np.array([1, -2, 1]))])

    def first_look(place: int) -> Suspects:
        return Suspects(*_core.suspect_columns(groups[:, place], bends[:, place]))

    suspects = on_threads(first_look, range(rows), groups.size > _WORTH_THREADS)
    noisy_rows, noisy_columns = np.nonzero([each.noisy for each in suspects])
    noisy_values = sinograms.columns_of(noisy_rows, noisy_columns)

    def confirmed(place: int) -> Stripes:
        own, center = groups[:, place], centers[place]
        row = Row(suspects[place].peak, center, center is not None and center_is_sure, fringed)
        erratic = searches.erratic(suspects[place], noisy_values[:, noisy_rows == place], own, row)
        interpolate(HostSinograms(own[:, None]), [erratic])
        halves = _core.typical_slopes(own)
        bands, count = searches.bands(own, halves, row)
        gains, spread = searches.gains(halves - np.diff(bands), row)
        return Stripes(bands + gains, erratic, count, spread)

    return on_threads(confirmed, range(rows), groups.size > _WORTH_THREADS)


def interpolate(sinograms: Sinograms, erratic: Sequence[Array]) -> None:
    """Replaces each row's erratic columns by what the nearest good ones on either side predict."""
    rows, columns = np.nonzero(erratic)
    if not len(rows):
        return
    beside, shares = np.empty((2, len(rows)), int), np.empty(len(rows))
    for row in np.unique(rows):
        good, own = np.flatnonzero(~erratic[row]), rows == row
        places = np.interp(columns[own], good, np.arange(len(good)))
        beside[:, own] = good[np.array([np.floor(places), np.ceil(places)], int)]
        shares[own] = places % 1
    left, right = np.split(sinograms.columns_of(np.tile(rows, 2), beside.ravel()), 2, axis=1)
    views = np.arange(sinograms.shape[0])[:, None]
    sinograms.put(views, rows, columns, left + shares * (right - left))
