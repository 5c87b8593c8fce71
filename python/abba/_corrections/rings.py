"""Every narrow stripe, be it a defect or a thin ring of the object. It is removed on request."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction

_WIDTH = 11  # columns


@dataclass(frozen=True)
class RemoveRings(Correction):
    """Takes out every narrow stripe. It shares the option of `RemoveStripes`, and follows it."""

    name = "narrow rings"

    def apply(self, block: Block) -> None:
        block.values = remove_rings(block.values)


def remove_rings(attenuation: ArrayLike, width: int = _WIDTH) -> Array:
    """Subtract narrow stripes that run through all views, which would become rings.

    A stripe is what a median filter of `width` columns removes from the mean over the views. A
    thin real ring about the rotation axis looks the same, and is removed too.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> striped = np.ones((4, 20)) + 0.5 * (np.arange(20) == 7)
    >>> float(abba.prepare.remove_rings(striped).max())
    1.0
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    stripes = narrow_stripes(data.mean(axis=0, dtype=float), _checks.count("width", width, least=3))
    return np.asarray(data - stripes.astype(data.dtype))


def narrow_stripes(profile: Array, width: int = _WIDTH) -> Array:
    """What a median filter along the columns removes from the mean over the views."""
    from scipy.ndimage import median_filter

    window = (1, width | 1)[-profile.ndim :]
    return np.asarray(profile - median_filter(profile, window, mode="nearest"))
