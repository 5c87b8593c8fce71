"""Values that were not measured, filled from those beside them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array
from abba._diagnose.defects import bad_values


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
    """In place."""
    bad = bad_values(sinogram)
    if not (count := int(np.count_nonzero(bad))):
        return 0
    blank = np.asarray(bad.all(axis=1))
    for view in np.flatnonzero(bad.any(axis=1) & ~blank):
        _interpolate(sinogram[view], bad[view])
    if blank.all():
        sinogram[:] = 0
    elif blank.any():
        for column in sinogram.T:
            _interpolate(column, blank)
    return count


def _interpolate(values: Array, bad: Array) -> None:
    values[bad] = np.interp(np.flatnonzero(bad), np.flatnonzero(~bad), values[~bad])
