"""From counts to transmission."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array


def flat_field(projections: ArrayLike, flats: ArrayLike, darks: ArrayLike = 0.0) -> Array:
    """The transmission (projections - dark) / (flat - dark). It is NaN where flat ≤ dark.

    Parameters
    ----------
    projections : array
    flats, darks : array or float
        One frame, several frames (which are averaged), or one level for all pixels.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.flat_field([[60, 35]], flats=[110, 10], darks=10)
    array([[0.5, nan]])
    """
    data = _checks.projections("projections", projections)

    def mean_frame(name: str, frames: ArrayLike) -> Array:
        array = _checks.real_array(name, frames, data.dtype)
        frame = array.mean(axis=0, dtype=float) if array.ndim == data.ndim else array
        if frame.size != 1 and frame.shape != data.shape[1:]:
            raise ValueError(
                f"{name} has shape {array.shape} but a projection has {data.shape[1:]}"
            )
        return np.asarray(frame, data.dtype)

    with np.errstate(all="ignore"):
        dark = mean_frame("darks", darks)
        gain = mean_frame("flats", flats) - dark
        transmission = data - dark
        transmission /= np.where(gain > 0, gain, np.nan)
    return np.asarray(transmission)
