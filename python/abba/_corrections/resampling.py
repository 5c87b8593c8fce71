"""Moves frames by a fraction of a pixel."""

from __future__ import annotations

import math

import numpy as np

from abba._blocks import each_row, in_blocks
from abba._checks import Array

LANCZOS = 3  # pixels, that its kernel reaches on either side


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


def lanczos_taps(places: Array, size: int, reach: int = LANCZOS) -> tuple[Array, Array]:
    """The indices and the weights that interpolate at these places, each (taps, *places.shape)."""
    offsets = np.arange(1 - reach, reach + 1).reshape(-1, *[1] * places.ndim)
    taps = np.floor(places).astype(int) + offsets
    weights = np.sinc(taps - places) * np.sinc((taps - places) / reach)
    return taps.clip(0, size - 1), (weights / weights.sum(axis=0)).astype(np.float32)


def moved_back(frames: Array, shifts: Array, rows: slice = slice(None)) -> Array:
    """These rows of the frames, each from its (columns, rows) further on. Edges are repeated."""
    views, height, width = frames.shape
    wanted = range(height)[rows]
    out = np.empty((views, len(wanted), width), frames.dtype)
    whole = np.floor(shifts).astype(int)
    weights = np.moveaxis(lanczos_taps(shifts, 1)[1], 0, 2)

    def along(lines: Array, axis: int, places: range, view: int) -> Array:
        """Axis 1 of a frame goes with the first shift."""
        first, own = places.start + whole[view, 1 - axis] + 1 - LANCZOS, weights[view, 1 - axis]
        source = lines.take(np.arange(first, first + len(places) + len(own) - 1), axis, mode="clip")
        parts = (source.swapaxes(0, axis)[k : k + len(places)] for k in range(len(own)))
        return np.asarray(sum(map(np.multiply, own, parts))).swapaxes(0, axis)

    def move(some: slice) -> None:
        for view in range(some.start, some.stop):
            frame = along(frames[view], 0, wanted, view) if shifts[view, 1] else frames[view, rows]
            out[view] = along(frame, 1, range(width), view) if shifts[view, 0] else frame

    in_blocks(move, range(views), out[0].size)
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
