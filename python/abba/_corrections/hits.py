"""Stray hits, or zingers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Axis, Counts
from abba._corrections.per_sinogram import SinogramCorrection, counted, in_parts, scope
from abba._findings import Finding, Kind
from abba._options import CHOICE, option
from abba._per_row.hits import BrightReadings, find_hits
from abba._per_row.sinograms import HostSinograms, Sinograms

REPLACED = Kind(
    "hits-replaced",
    lambda count, sampled_rows, **_: f"replaced {counted(count, 'stray hit')}{scope(sampled_rows)}",
    "--no-remove-hits",
    "note",
)


@dataclass(frozen=True, eq=False)
class RemoveHits(SinogramCorrection):
    """Replaces readings that are far brighter than those around them."""

    name, edition = "hits", 2
    options = {
        "remove_hits": option("auto", CHOICE, "Replace stray hits on the detector (zingers).")
    }

    faint_too: bool

    def correct(self, sinograms: Sinograms, rows: range, axis: Axis | None) -> list[dict[str, int]]:
        return [{"hits": count} for count in replace_hits(sinograms, not self.faint_too, self.find)]

    def find(self, sinograms: Sinograms, strict: bool) -> BrightReadings:
        """The hits, by this edition's rule."""
        return find_hits(sinograms, strict)

    def summarize(self, counts: Counts, sampled_rows: int | None = None) -> Finding | None:
        return REPLACED(count=counts["hits"], sampled_rows=sampled_rows) if counts["hits"] else None


def remove_hits(attenuation: ArrayLike) -> tuple[Array, int]:
    """Replace readings that are far brighter than the views and the columns beside them.

    The views must be in order of angle.

    Returns
    -------
    repaired : array
    count : int

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> sinogram = np.ones((9, 12))
    >>> sinogram[4, 7] = -2
    >>> repaired, count = abba.prepare.remove_hits(sinogram)
    >>> float(repaired.min()), count
    (1.0, 1)
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation)).copy()
    sinograms = HostSinograms(data.reshape(len(data), -1, data.shape[-1]))
    return data, sum(in_parts(lambda _, own: replace_hits(own), sinograms))


def replace_hits(
    sinograms: Sinograms,
    strict: bool = True,
    find: Callable[[Sinograms, bool], BrightReadings] = find_hits,
) -> list[int]:
    """Replaces the hits in place, and counts those of each row.

    One hit beside another shows once that is gone, so a row with many is searched a second time.
    """
    views, rows, columns = sinograms.shape
    counts, is_searched = np.zeros(rows, int), np.ones(rows, bool)
    for _ in range(2):
        hits = find(sinograms, strict)
        hits = hits.where(is_searched[hits.row])
        sinograms.put(hits.view, hits.row, hits.column, hits.repaired)
        counts += np.bincount(hits.row, minlength=rows)
        is_searched = counts >= 1e-4 * views * columns
        if not is_searched.any():
            break
    return [int(count) for count in counts]
