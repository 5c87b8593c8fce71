"""Stray hits, or zingers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array
from abba._corrections.block import Axis, Counts
from abba._corrections.per_sinogram import SinogramCorrection, counted, scope
from abba._device.sinograms import Sinogram
from abba._findings import Finding, Kind
from abba._options import CHOICE, option
from abba._per_row.hits import Hits, find_hits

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

    def correct(self, sinogram: Sinogram, row: int, axis: Axis | None) -> dict[str, int]:
        return {"hits": replace_hits(sinogram, not self.faint_too)}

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
    return data, sum(each_row(lambda _, sinogram: replace_hits(sinogram), data))


def replace_hits(
    sinogram: Sinogram, strict: bool = True, find: Callable[[Sinogram, bool], Hits] = find_hits
) -> int:
    """Replaces the hits in place, and counts them. One beside another shows once that is gone."""
    count = 0
    for _ in range(2):
        views, columns, values = find(sinogram, strict)
        sinogram[views, columns] = values
        count += len(values)
        if len(values) < 1e-4 * sinogram.size:
            break
    return count
