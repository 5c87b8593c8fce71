"""From transmission to line integrals."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array


def to_attenuation(transmission: ArrayLike) -> Array:
    """-log(transmission). Values at or below zero give NaN, for `repair` to fill.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> abba.prepare.to_attenuation([[np.exp(-2.0), 0.0]])
    array([[ 2., nan]])
    """
    data = _checks.projections("transmission", transmission)
    logarithm = np.log(data, out=np.full_like(data, np.nan), where=data > 0)
    return np.negative(logarithm, out=logarithm)
