"""Stripes in a sinogram, which become rings in the image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Axis, Block, Counts
from abba._corrections.per_sinogram import SinogramCorrection, counted, scope
from abba._findings import Finding, Kind
from abba._options import CHOICE, option
from abba._per_row.sinograms import Sinograms
from abba._per_row.stripes import SEARCHES, Searches, Stripes, find_stripes, interpolate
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

    def correct(self, sinograms: Sinograms, rows: range, axis: Axis | None) -> list[dict[str, int]]:
        centers = [axis.at(row) if axis else None for row in rows]
        searches = self.searches._replace(gains=_no_gains) if self.keeps_gains else self.searches
        found = find_stripes(
            sinograms, centers, bool(axis and axis.is_sure), self.fringed, searches
        )
        _subtract(sinograms, found)
        return [
            {"stripes": each.count + int(each.erratic.sum()), _GAIN_ERRORS: int(each.spread > 0)}
            for each in found
        ]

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
    axis = None if center is None else Axis(_checks.number("center", center))
    stack = data.reshape(len(data), -1, data.shape[-1])
    rows = range(stack.shape[1])
    RemoveStripes(None).apply(Block(stack, np.arange(len(stack)), rows, rows, axis=axis))
    return data


def _subtract(sinograms: Sinograms, found: list[Stripes]) -> None:
    """Takes each row's stripes out of it, in place."""
    if any(stripes.count or stripes.spread for stripes in found):
        sinograms.subtract(np.array([stripes.offsets for stripes in found]))
    interpolate(sinograms, [stripes.erratic for stripes in found])
