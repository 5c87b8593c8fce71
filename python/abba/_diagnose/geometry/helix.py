"""A helix as circular scans see it: one of its slices has the sinogram of a fan."""

from __future__ import annotations

import numpy as np

from abba._checks import Array


def slice_of(frames: Array, places: Array) -> Array:
    """The sinogram of one slice, which takes each frame's values in its own, fractional row."""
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
