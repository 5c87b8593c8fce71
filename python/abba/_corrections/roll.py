"""Turns the frames so that a rolled axis runs along a column."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array

_STEEPEST = 0.1  # columns per row; no detector is mounted so askew, so only the centres differ


def straighten(attenuation: ArrayLike, roll: float, center: float) -> Array:
    """Turn (views, rows, columns) frames about the axis's place in their middle row.

    `roll` is in degrees, and positive if the axis moves to higher columns in later rows.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> abba.prepare.straighten(np.eye(3)[None], 45, center=1).round(3)[0, :, 1]
    array([1., 1., 1.])
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    if data.ndim != 3:
        raise ValueError(f"attenuation has shape {data.shape} but must be (views, rows, columns)")
    slope = math.tan(math.radians(_checks.number("roll", roll)))
    rows = range(data.shape[1])
    data = shifted(data.copy(), slope * (np.array(rows) - rows[-1] / 2))
    return across_rows(
        data, rows, rows, lift(slope, _checks.number("center", center), data.shape[2])
    )


def lift(slope: float, center: float, columns: int) -> Array:
    """Per column, the rows by which a line across the axis rises from where it meets it."""
    rise = -slope * (np.arange(columns) - center)
    return rise * (abs(slope) < _STEEPEST and abs(rise).max() > 0.2)


def shifted(data: Array, shifts: Array) -> Array:
    """In place, by Lanczos's kernel: each row takes the values that many columns further on."""

    def shift(row: int, sinogram: Array) -> None:
        whole, columns = math.floor(shifts[row]), sinogram.shape[1]
        taps = np.arange(-2, 4) - (shifts[row] - whole)
        weights = np.sinc(taps) * np.sinc(taps / 3)
        source = sinogram.take(np.arange(whole - 2, whole + columns + 3), axis=1, mode="clip")
        windows = np.lib.stride_tricks.sliding_window_view(source, columns, axis=1)
        sinogram[:] = np.einsum("vtc,t->vc", windows, (weights / weights.sum()).astype(data.dtype))

    each_row(shift, data)
    return data


def across_rows(data: Array, held: range, wanted: range, rise: Array) -> Array:
    """The `wanted` rows along lines that `rise`, from data of the consecutive rows `held`."""
    if not rise.any():
        return data[:, wanted.start - held.start :: wanted.step][:, : len(wanted)]
    out = np.empty((len(data), len(wanted), data.shape[2]), data.dtype)

    def gather(index: int, sinogram: Array) -> None:
        at = np.clip(wanted[index] + rise, held[0], held[-1])
        below = np.floor(at).astype(int)
        share = (at - below).astype(data.dtype)
        starts = np.flatnonzero(np.diff(below, prepend=-1))
        for part in map(slice, starts, [*starts[1:], len(rise)]):
            row = below[part.start] - held.start
            low, high = data[:, row, part], data[:, min(row + 1, len(held) - 1), part]
            sinogram[:, part] = low + share[part] * (high - low)

    each_row(gather, out)
    return out


def moved_across(data: Array, shifts: Array) -> Array:
    """In place, each view's frame moves this many columns on."""
    for view in np.flatnonzero(shifts):
        shifted(data[view, :, None], -shifts[view, None])
    return data


def moved_down(data: Array, shifts: Array) -> Array:
    """In place, each view's frame moves this many rows on. The outer rows are repeated."""
    count = data.shape[1]
    for view in np.flatnonzero(shifts):
        at = np.clip(np.arange(count) - shifts[view], 0, count - 1)
        below, share = at.astype(int), (at % 1)[:, None].astype(data.dtype)
        data[view] = (1 - share) * data[view, below] + share * data[
            view, np.minimum(below + 1, count - 1)
        ]
    return data
