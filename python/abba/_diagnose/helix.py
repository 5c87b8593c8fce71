"""A helix as circular scans see it: one turn stands for it, and one slice is a fan's sinogram."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from abba._checks import Array
from abba._geometry.trajectories import views_per_turn

_PLACES = 9  # along the scan, at which the object is looked for


def fullest_turn(turned: Array, lines: Callable[[list[int]], Array]) -> range:
    """The views of the turn that shows most. `lines` gives these views' middle rows."""
    count = views_per_turn(turned)
    middles = np.linspace(count // 2, len(turned) - count + count // 2, _PLACES).astype(int)
    middles = np.unique(middles.clip(0, len(turned) - 1))
    detail = np.nan_to_num(lines(middles.tolist()), posinf=0, neginf=0).std(axis=-1)
    first = int(middles[detail.argmax()]) - count // 2
    return range(first, first + count)


def slice_of(frames: Array, places: Array) -> Array:
    """(views, columns): each frame's values in its own, fractional row."""
    places = places.clip(0, frames.shape[1] - 1)
    below, share, views = places.astype(int), places[:, None] % 1, np.arange(len(frames))
    above = np.minimum(below + 1, frames.shape[1] - 1)
    return np.asarray((1 - share) * frames[views, below] + share * frames[views, above], np.float32)


def misfit_of_travel(sums: Array, risen: Array) -> float:
    """How much the (views, rows) sums differ at the same height, if the source has so `risen`."""
    heights = np.rint(np.arange(sums.shape[1]) + risen[:, None] - risen.min()).astype(int).ravel()
    counts = np.bincount(heights)
    means = np.bincount(heights, sums.ravel()) / np.maximum(counts, 1)
    return float(np.sum((sums.ravel() - means[heights]) ** 2) / max(sums.size - len(counts), 1))
