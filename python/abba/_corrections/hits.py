"""Stray hits, or zingers."""

from __future__ import annotations

from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array
from abba._diagnose.hits import find_hits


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
    return data, sum(each_row(lambda _, sinogram: mend_hits(sinogram), data))


def mend_hits(sinogram: Array, strict: bool = True) -> int:
    """In place. A hit beside another shows once that is gone."""
    count = 0
    for _ in range(2):
        views, columns, values = find_hits(sinogram, strict)
        sinogram[views, columns] = values
        count += len(values)
        if len(values) < 1e-4 * sinogram.size:
            break
    return count
