"""Whether the detector clipped its brightest readings."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._findings import Finding, Kind

_PLATEAU = 0.003  # the share of readings at one top value that chance does not give
_MOSTLY = 0.9  # of the readings; so many at one value are a blank scan, or a dead column
_FEWEST = 12  # views, to see the readings zigzag
_FULL_SCALE = 250, 0.005  # a top value above the first, and this near to 2ⁿ, is a converter's limit
_ZIGZAG = 0.45, 0.6  # turns from view to view, with and without that limit; noise has 0.67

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
