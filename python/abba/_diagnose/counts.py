"""Readings at either end of the detector's range."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.defects import bad_values
from abba._findings import Finding, Kind

_PLATEAU = 0.003  # the share of readings at one top value that chance does not give
_MOSTLY = 0.9  # of the readings; so many at one value are a blank scan, or a dead column
_FEWEST = 12  # views, to see the readings zigzag
_FULL_SCALE = 250, 0.005  # a top value above the first, and this near to 2ⁿ, is a converter's limit
_ZIGZAG = 0.45, 0.6  # turns from view to view, with and without that limit; noise has 0.67
_BLANK = 0.97  # of a view's readings; with so many zeros, it had no beam
_DIM = 0.03  # transmission; beside brighter readings, a zero is a fault of the detector
_FEW_PHOTONS = 3.0  # attenuation below that of one count, within which a zero is no surprise
_STARVED = 2.5  # counts; the log of fewer is far from the attenuation, on average
_WIDE = 12  # readings; a patch of zeros this large behind the object is no fault of the detector
_OPAQUE = 4.0  # attenuation
_SOME_RAYS = 99.8  # the percentile of the rays that must be that opaque

SATURATED = Kind(
    "saturated",
    "the detector is saturated: {share:.0%} of the readings are clipped at {level:g}, so the "
    "object's rim comes out too faint; {remedy}",
    "scan with a shorter exposure",
)


def find_saturation(raw: Array) -> list[Finding]:
    """A finding if the detector clipped. `raw` is (views, some rows, columns) of intensities."""
    some = np.nan_to_num(raw[:, :: raw.shape[1] // 3 + 1], posinf=0)
    top = some == some.max()
    share = float(np.mean(top[..., 1:] & top[..., :-1])) if raw.shape[2] > 1 else 0.0
    if share < _PLATEAU or top.mean() > _MOSTLY or len(raw) < _FEWEST:
        return []
    # Exact simulations have a flat open beam too, but do not zigzag from view to view.
    turns = np.sign(np.diff(some, axis=0))
    turns = turns[1:] * turns[:-1]
    zigzag = np.sum(turns < 0) / max(int(np.count_nonzero(turns)), 1)
    high = some.max() > _FULL_SCALE[0]
    full_scale = high and 0 < 2 ** np.ceil(np.log2(some.max())) / some.max() - 1 < _FULL_SCALE[1]
    if zigzag < _ZIGZAG[0 if full_scale else 1] or not (full_scale or (some % 1 == 0).all()):
        return []
    return [SATURATED(share=top.mean(), level=some.max())]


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
    dead = zero.mean(axis=0) > _MOSTLY
    dead &= np.median(np.where(np.isfinite(darkest), darkest, 0), axis=0) > _DIM
    return dim[patches] & zero & ~dead, least


def has_opaque_rays(attenuation: Array) -> bool:
    """Whether enough rays get so few photons that weights from the counts are worth their cost."""
    return bool(np.percentile(attenuation, _SOME_RAYS) > _OPAQUE)
