"""How the beam's strength changes from view to view, as an attenuation.

It is measured in the air beside the object. `air.py` finds that air and checks it. Without air,
`changes_without_air.py` infers it from the whole views.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._diagnose.beam.air import (
    BROAD,
    Margins,
    air_columns,
    air_columns_at_any_level,
    judge_margins,
    rows_of_air,
)
from abba._diagnose.beam.changes_without_air import inferred_changes
from abba._geometry.circular import Circular
from abba._statistics import deviation, percentiles

_FEWEST = 12  # views; among fewer, a change of the beam cannot be told from one of the object
_MATTERS = 0.002  # of the peak attenuation; a smaller change leaves no trace in the image
_CLEAR = 2.5  # times the noise of the measurement, which levelling would add to the views


@dataclass(frozen=True)
class Beam:
    offsets: Array  # per view
    air: Array  # the columns that it was measured in; none if it had to be inferred
    significant: bool
    unexplained: float = 0.0  # the attenuation of margins that may be air or the object


def forced_beam(rows: Array, angles: Array, center: float | None) -> Beam:
    """The beam, for a user who says that it differs from the flats, by however much."""
    return unconfirmed_beam(rows, _any_air(rows), angles, center)


def unconfirmed_beam(rows: Array, air: Array, angles: Array, center: float | None) -> Beam:
    """The beam as these columns of air show it, or as the whole views do if there are none.

    `rows` is (views, some rows, columns), in the order of time.
    """
    return _in_air(rows, air) if len(air) else _without_air(rows, angles, center, None)


def confirmed_beam(
    rows: Array, geometry: Circular, center: float | None, in_every_row: bool = False
) -> Beam:
    """Measure only those changes of the beam that no object could pass for.

    A stage that crosses the air in a few rows would shift the median of all rows by a part of the
    noise. So such rows are left out, unless `in_every_row` is set.
    """
    air, unexplained = _any_air(rows), 0.0
    if len(air):
        beam = _in_air(rows, air)
        if not beam.significant:
            return beam
        margins = judge_margins(rows, air, beam.offsets, geometry.angles)
        if margins is Margins.AIR:
            clear = rows_of_air(rows, air, peak_of(rows))
            return beam if in_every_row else _in_air(rows, air, clear)
        if margins is Margins.EITHER and len(air) > BROAD * rows.shape[2]:
            unexplained = float(beam.offsets.mean())
    return replace(_without_air(rows, geometry.angles, center, geometry), unexplained=unexplained)


def _any_air(rows: Array) -> Array:
    air = air_columns(rows, peak_of(rows))
    return air if len(air) else air_columns_at_any_level(rows)


def peak_of(rows: Array) -> float:
    """The attenuation that the densest rays reach, above that of the brightest."""
    low, high = percentiles(rows, 1, 99)
    return float(high - min(low, 0))


def _in_air(rows: Array, air: Array, clear: Array | slice = slice(None)) -> Beam:
    """Measure the beam's changes in the air, whose two halves tell them from the noise."""
    halves = [np.median(rows[..., air[k::2]][:, clear], axis=(1, 2)) for k in (0, 1)]
    return _beam(rows, (halves[0] + halves[1]) / 2, air, np.std(halves[0] - halves[1]) / 2)


def _without_air(
    rows: Array, angles: Array, center: float | None, to_confirm: Circular | None
) -> Beam:
    offsets = inferred_changes(rows, angles, center, to_confirm)
    return _beam(rows, offsets, np.arange(0), deviation(rows[:, 0], 1) / np.sqrt(rows[0].size))


def _beam(rows: Array, offsets: Array, air: Array, noise: float) -> Beam:
    size, peak = np.sqrt(np.mean(np.square(offsets, dtype=float))), peak_of(rows)
    significant = len(rows) >= _FEWEST and peak > 0 and size > max(_MATTERS * peak, _CLEAR * noise)
    return Beam(offsets.astype(np.float32), air, bool(significant))
