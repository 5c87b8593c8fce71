"""Readings at either end of the detector's range."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.defects import bad_values
from abba._findings import Finding, Kind

_PLATEAU = 0.003  # the share of readings at one top value that chance does not give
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
    if share < _PLATEAU or top.mean() > 0.9 or len(raw) < 12:
        return []
    # Exact simulations have a flat open beam too, but do not zigzag from view to view.
    turns = np.sign(np.diff(some, axis=0))
    turns = turns[1:] * turns[:-1]
    zigzag = np.sum(turns < 0) / max(int(np.count_nonzero(turns)), 1)
    full_scale = some.max() > 250 and 0 < 2 ** np.ceil(np.log2(some.max())) / some.max() - 1 < 0.005
    if zigzag < (0.45 if full_scale else 0.6) or not (full_scale or (some % 1 == 0).all()):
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
    zero &= (zero.mean(axis=1) < 0.97)[:, None]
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
    dim = (rims < min(least * np.exp(_FEW_PHOTONS), 0.03)) | ((sizes >= _WIDE) & (rims < 0.03))
    # A dead column is dark also where its neighbours are bright.
    dead = zero.mean(axis=0) > 0.9
    dead &= np.median(np.where(np.isfinite(darkest), darkest, 0), axis=0) > 0.03
    return dim[patches] & zero & ~dead, least


def has_opaque_rays(attenuation: Array) -> bool:
    """Whether enough rays get so few photons that weights from the counts are worth their cost."""
    return bool(np.percentile(attenuation, _SOME_RAYS) > _OPAQUE)
