"""Corrections of the measured values."""

from __future__ import annotations

from typing import Any

import numpy as np

from abba import _checks
from abba._checks import Array
from abba.prepare._levels import as_projections

_WIDEST_STUCK = 3  # columns; a wider constant stretch is taken for air


def flat_field(projections: Any, flats: Any, darks: Any = 0.0) -> Array:
    """The transmission (projections - dark) / (flat - dark). It is NaN where flat ≤ dark.

    Parameters
    ----------
    projections : array
    flats, darks : array or float
        One frame, several frames (which are averaged), or one level for all pixels.

    Examples
    --------
    >>> abba.prepare.flat_field([[60, 35]], flats=[110, 10], darks=10)
    array([[0.5, nan]])
    """
    data = as_projections("projections", projections)

    def mean_frame(name: str, frames: Any) -> Array:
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


def to_attenuation(transmission: Any) -> Array:
    """-log(transmission). Values at or below zero give NaN, for `repair` to fill.

    Examples
    --------
    >>> abba.prepare.to_attenuation([[np.exp(-2.0), 0.0]])
    array([[ 2., nan]])
    """
    data = as_projections("transmission", transmission)
    logarithm = np.log(data, out=np.full_like(data, np.nan), where=data > 0)
    return np.negative(logarithm, out=logarithm)


def repair(projections: Any) -> tuple[Array, int]:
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
    >>> abba.prepare.repair([[1.0, np.nan, 3.0]])
    (array([[1., 2., 3.]]), 1)
    """
    if np.ma.is_masked(projections):
        projections = projections.astype(np.result_type(projections, np.float32)).filled(np.nan)
    data = as_projections("projections", projections).copy()
    count = 0
    for sinogram in data.reshape(len(data), -1, data.shape[-1]).swapaxes(0, 1):
        bad = ~np.isfinite(sinogram) | _stuck_columns(sinogram)
        count += int(np.count_nonzero(bad))
        blank = np.asarray(bad.all(axis=1))
        for view in np.flatnonzero(bad.any(axis=1) & ~blank):
            _interpolate(sinogram[view], bad[view])
        if blank.all():
            sinogram[:] = 0
        elif blank.any():
            for column in sinogram.T:
                _interpolate(column, blank)
    return data, count


def _interpolate(values: Array, bad: Array) -> None:
    values[bad] = np.interp(np.flatnonzero(bad), np.flatnonzero(~bad), values[~bad])


def _stuck_columns(sinogram: Array) -> Array:
    constant: Array = (sinogram == sinogram[0]).all(axis=0) & (len(sinogram) >= 8)
    changing = np.flatnonzero(~constant)
    stuck = np.zeros_like(constant)
    gaps = np.diff(changing) - 1
    for index in np.flatnonzero((gaps > 0) & (gaps <= _WIDEST_STUCK)):
        stuck[changing[index] + 1 : changing[index + 1]] = True
    return stuck


def remove_rings(attenuation: Any, width: int = 11) -> Array:
    """Subtract narrow stripes that run through all views, which would become rings.

    A stripe is what a median filter of `width` columns removes from the mean over the views. A
    thin real ring about the rotation axis looks the same, and is removed too.

    Examples
    --------
    >>> striped = np.ones((4, 20)) + 0.5 * (np.arange(20) == 7)
    >>> float(abba.prepare.remove_rings(striped).max())
    1.0
    """
    from scipy.ndimage import median_filter

    data = _checks.finite("attenuation", as_projections("attenuation", attenuation))
    profile = data.mean(axis=0, dtype=float)
    window = (1, _checks.count("width", width, least=3) | 1)[-profile.ndim :]
    smooth = median_filter(profile, window, mode="nearest")
    return np.asarray(data - (profile - smooth).astype(data.dtype))


def bin_pixels(projections: Any, factor: int, *, rows: bool = True) -> Array:
    """Average blocks of `factor` columns, and of as many rows. What is left over is dropped.

    Column c becomes column (c - (factor - 1) / 2) / factor.

    Examples
    --------
    >>> abba.prepare.bin_pixels([[1.0, 3.0, 5.0, 7.0, 9.0]], 2)
    array([[2., 6.]])
    """
    data = as_projections("projections", projections)
    factor = _checks.count("the bin factor", factor, most=data.shape[-1])
    stack = data.reshape(len(data), -1, data.shape[-1])
    down = min(factor, stack.shape[1]) if rows else 1
    height, width = stack.shape[1] // down, stack.shape[2] // factor
    total = sum(
        stack[:, i : height * down : down, j : width * factor : factor]
        for i in range(down)
        for j in range(factor)
    )
    return np.asarray(total / (down * factor)).reshape(
        len(data), *[height] * (data.ndim - 2), width
    )
