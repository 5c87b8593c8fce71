"""The fringes of phase contrast, at the object's outer edges.

Beside an edge they are brighter than the open beam, which no absorbing object is. Paganin's filter
leaves a tail in the air there, whose height is the sum of the profile weighted by exp(-x / L), for
x from the air inwards. The length L that just removes the fringes makes that sum zero.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from abba._checks import Array
from abba._statistics import deviation, median, percentiles

_VIEWS = 24  # whose edges are averaged
_EDGE = 3.5  # deviations, by which one line's edge stands out; a few false ones only blur the mean
_CLEAR = 5.0  # deviations, by which the mean's bright fringe stands out
_FEWEST = 0.2  # of the lines, that must begin with air
_FAINT = 0.03  # of the object's peak; a fainter fringe does the image little harm
_WIDEST = 8  # columns of a bright fringe; a wider one is something lighter than the flats' medium
_SHORTEST = 0.8  # columns, of the filter; a detector's own sharpening would give less


def fringe_length(rows: Array, whole_frames: Callable[[], Array | None]) -> float | None:
    """The length of the filter that removes the fringes, in columns; None if there are none.

    `rows` is a sample of the attenuation. Whole frames give the better length, as their sum over
    the rows cancels the fringes of edges that run across the axis.
    """
    lines = -np.expm1(-rows[:: len(rows) // _VIEWS + 1].reshape(-1, rows.shape[2]).clip(-5))
    by_rows = _length_of(lines)
    if by_rows is None or (frames := whole_frames()) is None:
        return by_rows
    return _length_of(-np.expm1(-frames.clip(-5)).mean(axis=1), may_be_faint=True) or by_rows


def has_fringes(rows: Array) -> bool:
    return fringe_length(rows, lambda: None) is not None


def _length_of(lines: Array, may_be_faint: bool = False) -> float | None:
    """The length of the filter that undoes the fringes in these lines of 1 - intensity.

    Fringes must show at both ends of a line, or at the one that is air.
    """
    if lines.shape[1] < 4 * _WIDEST:
        return None
    profiles = [each for side in (lines, lines[:, ::-1]) if (each := _edge_of(side)) is not None]
    lengths = [_balancing_length(*each, 0 if may_be_faint else _FAINT) for each in profiles]
    if not lengths or None in lengths:
        return None
    return float(np.prod(np.array(lengths, float)) ** (1 / len(lengths)))


def _edge_of(lines: Array) -> tuple[Array, float] | None:
    """The mean of the lines from a little before their first edge on, and its noise."""
    columns = lines.shape[1]
    margin = lines[:, : max(columns // 50, 3)]
    lines, noise = lines - median(margin, axis=1)[:, None], deviation(margin, 1)
    peak = percentiles(lines, 99)[0]
    firsts = np.argmax(lines > max(_EDGE * noise, _FAINT * peak), axis=1)
    in_air = abs(median(margin, axis=1)) < peak
    if (usable := in_air & (firsts >= margin.shape[1] + 2)).mean() < _FEWEST:
        return None
    air = np.arange(columns) < np.maximum(firsts - _WIDEST, margin.shape[1])[:, None]
    lines -= np.mean(lines, axis=1, where=air, keepdims=True)
    places = firsts[usable, None] + np.arange(-2 * _WIDEST, columns)
    values = np.take_along_axis(lines[usable], places.clip(0, columns - 1), axis=1)
    profile = np.where((places >= 0) & (places < columns), values, 0).mean(axis=0, dtype=float)
    return profile, noise / np.sqrt(usable.sum())


def _balancing_length(profile: Array, noise: float, faint: float) -> float | None:
    """The filter's length that undoes a narrow, bright fringe before the edge, if there is one."""
    edge = 2 * _WIDEST
    depth = -profile[:edge].min()
    if not depth > max(_CLEAR * noise, faint * profile.max()):
        return None
    first = int(np.argmax(abs(profile) > max(2 * noise, _FAINT * depth)))
    if profile[: edge - _WIDEST].min() < -depth / 2:
        return None
    inwards = profile[max(first - 1, 0) :]
    lengths = np.geomspace(_SHORTEST, len(profile) / 4, 120)
    tails = np.exp(-np.arange(len(inwards)) / lengths[:, None]) @ inwards
    if tails[0] >= 0 or tails[-1] <= 0:
        return None
    last = np.flatnonzero(tails < 0)[-1]
    return float(np.interp(0, tails[last : last + 2], lengths[last : last + 2]))
