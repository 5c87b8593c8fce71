"""Moves frames by a fraction of a pixel."""

from __future__ import annotations

import math

import numpy as np

from abba._blocks import each_row
from abba._checks import Array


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
