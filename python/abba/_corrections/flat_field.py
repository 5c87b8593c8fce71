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


def interpolated_flat_field(
    projections: ArrayLike, flats: ArrayLike, times: ArrayLike, darks: ArrayLike = 0.0
) -> Array:
    """`flat_field`, where each view has the flat of its own time.

    Parameters
    ----------
    flats : array
        One frame for each time.
    times : array
        Ascending, and counted in views: -0.5 is just before the first.

    Examples
    --------
    >>> import abba
    >>> abba.prepare.interpolated_flat_field([[50], [40]], [[100], [80]], times=[0, 1])
    array([[0.5],
           [0.5]])
    """
    data = _checks.projections("projections", projections)
    frames = _checks.real_array("flats", flats, data.dtype)
    when = _checks.real_array("times", times, float)
    if frames.shape != (when.size, *data.shape[1:]) or (np.diff(when) <= 0).any():
        raise ValueError(
            f"flats has shape {frames.shape} but must have a frame of {data.shape[1:]} for each of "
            f"the {when.size} times, which must ascend"
        )
    transmission = np.empty_like(data)
    dark = _checks.real_array("darks", darks, data.dtype)
    dark = dark.mean(axis=0) if dark.ndim == data.ndim else dark
    for view, place in enumerate(np.interp(np.arange(len(data)), when, np.arange(when.size))):
        before, after = frames[int(place)], frames[int(np.ceil(place))]
        gain = before + data.dtype.type(place % 1) * (after - before) - dark
        with np.errstate(all="ignore"):
            transmission[view] = (data[view] - dark) / np.where(gain > 0, gain, np.nan)
    return transmission
