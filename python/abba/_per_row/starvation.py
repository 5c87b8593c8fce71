"""The rays that too few photons came along."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._per_row.dead_values import bad_values

_ALWAYS = 0.9  # of the views; a column that is zero in more may be dead
_BLANK = 0.97  # of a view's readings; with so many zeros, it had no beam
_DIM = 0.03  # transmission; beside brighter readings, a zero is a fault of the detector
_FEW_PHOTONS = 3.0  # attenuation below that of one count, within which a zero is no surprise
_STARVED = 2.5  # counts; the log of fewer is far from the attenuation, on average
_WIDE = 12  # readings; a patch of zeros this large behind the object is no fault of the detector


def unreliable(raw: Array, transmission: Array, one_count: Array | None, ceiling: float) -> Array:
    """The rays that are dead, saturated or starved, among (views, rows, columns) of readings."""
    bad = (raw >= ceiling) | ~(transmission > (0 if one_count is None else _STARVED * one_count))
    for row in range(raw.shape[1]):
        bad[:, row] |= bad_values(transmission[:, row])
    return np.asarray(bad)


def starved(transmission: Array, one_count: Array | None) -> tuple[Array, float]:
    """The zeros of a sinogram that no photon reached, and the least transmission that it can show.

    `one_count` is that transmission in each column, if it is known.
    """
    from scipy import ndimage

    zero = transmission <= 0
    zero &= (zero.mean(axis=1) < _BLANK)[:, None]
    lit = transmission > 0
    if not (zero.any() and lit.any()):
        return zero & False, 0.0
    least = float(transmission[lit].min() if one_count is None else np.median(one_count))
    patches, count = ndimage.label(zero, np.ones((3, 3)))
    darkest = ndimage.minimum_filter(np.where(lit, transmission, np.inf), 3)
    inside = patches[zero]
    rims = np.full(count + 1, np.inf)
    np.minimum.at(rims, inside, darkest[zero])
    sizes = np.bincount(inside, minlength=count + 1)
    dim = (rims < min(least * np.exp(_FEW_PHOTONS), _DIM)) | ((sizes >= _WIDE) & (rims < _DIM))
    # A dead column is dark also where its neighbours are bright.
    dead = zero.mean(axis=0) > _ALWAYS
    dead &= np.median(np.where(np.isfinite(darkest), darkest, 0), axis=0) > _DIM
    return dim[patches] & zero & ~dead, least
