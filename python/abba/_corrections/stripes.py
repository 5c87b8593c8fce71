"""Stripes in a sinogram, which become rings in the image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array
from abba._corrections.block import Axis, Counts
from abba._corrections.per_sinogram import SinogramCorrection, counted, scope
from abba._device.sinograms import DeviceSinogram, Sinogram
from abba._findings import Finding, Kind
from abba._options import CHOICE, option
from abba._per_row.stripes import SEARCHES, Searches, Stripes, find_stripes
from abba._per_row.stripes.columns import Row

_GAIN_ERRORS = "rows with gain errors"  # their name among the counts


def _removed(
    stripes: int, rows_with_gain_errors: int, sampled_rows: int | None, **_: object
) -> str:
    parts = [counted(stripes, "stripe")] if stripes else []
    if rows_with_gain_errors:
        parts.append(f"the gain errors of {counted(rows_with_gain_errors, 'row')}")
    return f"removed {' and '.join(parts)}{scope(sampled_rows)}"


REMOVED = Kind("stripes-removed", _removed, "--no-remove-rings", "note")


@dataclass(frozen=True, eq=False)
class RemoveStripes(SinogramCorrection):
    """Removes the stripes that each row shows, and keeps what has a mirror image about the axis."""

    name, edition = "rings", 2
    searches: ClassVar[Searches] = SEARCHES
    options = {"remove_rings": option("auto", CHOICE, "Remove the stripes that become rings.")}

    fringed: bool = False  # the scan has the fringes of phase contrast
    keeps_gains: bool = False  # errors of gain in all columns are left

    def correct(self, sinogram: Sinogram, row: int, axis: Axis | None) -> dict[str, int]:
        center, is_sure = (axis.at(row), axis.is_sure) if axis else (None, False)
        searches = self.searches._replace(gains=_no_gains) if self.keeps_gains else self.searches
        found = find_stripes(sinogram, center, is_sure, self.fringed, searches)
        _subtract(sinogram, found)
        return {
            "stripes": found.count + int(found.erratic.sum()),
            _GAIN_ERRORS: int(found.spread > 0),
        }

    def summarize(self, counts: Counts, sampled_rows: int | None = None) -> Finding | None:
        stripes, rows = counts["stripes"], counts[_GAIN_ERRORS]
        if not (stripes or rows):
            return None
        return REMOVED(stripes=stripes, rows_with_gain_errors=rows, sampled_rows=sampled_rows)


def _no_gains(halves: Array, row: Row) -> tuple[Array, float]:
    return np.zeros(halves.shape[1] + 1), 0.0


def remove_stripes(attenuation: ArrayLike, center: float | None = None) -> Array:
    """Remove the stripes that the data show, and nothing where they show none.

    Those are stuck and noisy columns, single, wide and partial stripes, and errors of gain in all
    columns. The views must be in order of angle. With the `center` column given, a tube or a wire
    on the axis is told from a stripe, and kept.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 90, endpoint=False), detectors=128)
    >>> sinogram = abba.shepp_logan_sinogram(geometry)
    >>> striped = sinogram + 20 * (np.arange(128) == 40)
    >>> abba.rre(abba.prepare.remove_stripes(striped, geometry.center), sinogram) < 0.01
    True
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation)).copy()
    axis = None if center is None else _checks.number("center", center)
    each_row(lambda _, sinogram: _subtract(sinogram, find_stripes(sinogram, axis)), data)
    return data


def _subtract(sinogram: Sinogram, stripes: Stripes) -> None:
    """Takes the stripes out of the sinogram, in place."""
    if stripes.count or stripes.spread:
        if isinstance(sinogram, DeviceSinogram):
            sinogram.subtract(stripes.offsets)
        else:
            sinogram -= stripes.offsets.astype(sinogram.dtype)
    good = np.flatnonzero(~stripes.erratic)
    for column in np.flatnonzero(stripes.erratic):
        place = np.interp(column, good, np.arange(len(good)))
        left, right = good[int(place)], good[int(np.ceil(place))]
        sinogram[:, column] = (1 - place % 1) * sinogram[:, left] + place % 1 * sinogram[:, right]
