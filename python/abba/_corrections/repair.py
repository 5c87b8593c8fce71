"""Values that were not measured, filled from those beside them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks, _core
from abba._blocks import each_row
from abba._checks import Array
from abba._corrections.block import Block, Counts
from abba._corrections.contract import Correction
from abba._findings import Finding, Kind
from abba._per_row.dead_values import bad_values

REPAIRED = Kind(
    "values-repaired",
    "{count} dead, zero or NaN values were interpolated",
    "if they are many, check the flats and darks",
)


@dataclass(frozen=True)
class Repair(Correction):
    """Fills the values that were not measured. No scan can do without it."""

    name = "repair"

    def apply(self, block: Block) -> None:
        is_odd = _core.calibrate(block.values, None, False, block.values)

        def repair_row(row: int, sinogram: Array) -> dict[str, int]:
            return {"repaired": fill(sinogram) if is_odd[block.rows.index(row)] else 0}

        block.each_row(repair_row)


def warn_of_repairs(counts: Counts) -> list[Finding]:
    """A finding, if any value was filled."""
    return [REPAIRED(count=counts["repaired"])] if counts["repaired"] else []


def repair(projections: ArrayLike) -> tuple[Array, int]:
    """Fill NaN, Inf, masked values and stuck pixels from their neighbours in the same row.

    A pixel is stuck if it is the same in all views (eight or more) while those beside it change.
    A view with no good value is filled from the views beside it.

    Returns
    -------
    repaired : array
    count : int
        How many values were replaced.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> abba.prepare.repair([[1.0, np.nan, 3.0]])
    (array([[1., 2., 3.]]), 1)
    """
    if isinstance(projections, np.ma.MaskedArray) and np.ma.is_masked(projections):
        projections = np.ma.filled(
            projections.astype(np.result_type(projections, np.float32)), np.nan
        )
    data = _checks.projections("projections", projections).copy()
    return data, sum(each_row(lambda _, sinogram: fill(sinogram), data))


def fill(sinogram: Array) -> int:
    """`repair` one row's sinogram in place. Returns how many values were replaced."""
    bad = bad_values(sinogram)
    if count := int(np.count_nonzero(bad)):
        _core.fill_in(sinogram[:, None], bad)
    return count
