"""Stray hits: single readings, or small clusters in one frame, that are far too bright.

cpp/rows/hits.hpp judges each reading by itself. Here those of a row are weighed together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abba import _core
from abba._checks import Array
from abba._per_row.sinograms import Sinograms

_CLEAR = 6.0  # deviations of the noise, or of the object's own detail
_FEWEST = 5  # views and columns, which a reading's prediction needs
_PROOF = 3  # hits brighter than air, after which fainter ones are believed too


class BrightReadings(NamedTuple):
    """The readings that stand out from the noise and from the object's own detail."""

    row: Array
    view: Array
    column: Array
    repaired: Array  # the value that its surroundings predict
    excess: Array  # by which it is brighter than that
    outshines_air: Array  # which no gap in the object can do
    stands_out_far: Array
    is_on_a_track: Array  # the views before and after are bright nearby too

    @classmethod
    def of(cls, table: Array) -> BrightReadings:
        """The readings from the core's table, which has a line for each."""
        return cls(*table.T[:3].astype(int), *table.T[3:5], *table.T[5:].astype(bool))

    def where(self, chosen: Array) -> BrightReadings:
        """The readings that this mask marks."""
        return BrightReadings(*(field[chosen] for field in self))

    def in_each_row(self, marked: Array) -> Array:
        """For each reading, the number of marked ones in its row."""
        return np.bincount(self.row, marked)[self.row]


def find_hits(sinograms: Sinograms, strict: bool = True) -> BrightReadings:
    """The hits in rows whose views are in order of angle. `strict` leaves out faint ones."""
    return hits_among(_without_fringes(bright_readings(sinograms, strict)), strict)


def bright_readings(sinograms: Sinograms, strict: bool) -> BrightReadings:
    """The readings that may be hits."""
    views, _, columns = sinograms.shape
    if min(views, columns) < _FEWEST:
        return BrightReadings.of(np.zeros((0, len(BrightReadings._fields))))
    apart, triples = views * columns // 40_000 + 1, views * columns // 30_000 + 1
    every = slice(None)
    samples = sinograms.samples(
        [
            (slice(None, None, views // 32 + 1), every),
            (slice(None, None, apart), every),
            (every, slice(None, None, apart)),
            *((slice(first, views - 2 + first, triples), every) for first in range(3)),
        ]
    )
    scales = _core.hit_scales(*samples, _CLEAR if strict else _CLEAR / 2)
    return BrightReadings.of(sinograms.bright_readings(scales))


def _without_fringes(bright: BrightReadings) -> BrightReadings:
    """The same readings, but for those on the track of a phase fringe."""
    fringes = bright.is_on_a_track
    if not fringes.any():
        return bright
    # Where fringes are the rule, some of them have passed for hits too.
    are_usual = bright.in_each_row(fringes) > np.maximum(bright.in_each_row(~fringes), _PROOF)
    brightest = np.zeros(bright.row.max() + 1)
    np.maximum.at(brightest, bright.row[fringes], bright.excess[fringes])
    return bright.where(~fringes & (~are_usual | (bright.excess > brightest[bright.row])))


def hits_among(bright: BrightReadings, strict: bool) -> BrightReadings:
    """The bright readings that count as hits.

    If `strict`, faint ones count only in a row with a few that are certain.
    """
    if not (strict and len(bright.row)):
        return bright
    is_proven = bright.in_each_row(bright.outshines_air) >= _PROOF
    return bright.where(is_proven | bright.outshines_air | bright.stands_out_far)
