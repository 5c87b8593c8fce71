"""Stray hits in a series of flats or darks. In their mean, each would draw a ring."""

from __future__ import annotations

import numpy as np

from abba._checks import Array

_CLEAR = 7.0  # deviations; the noise of a few dozen photons has a long tail
_FAINTEST = 0.02  # of the usual reading; flats that differ by less draw no ring that shows
_RARE = 0.15  # of a row; more bright readings are a change of the beam, and no hits


def without_hits(frames: Array) -> Array:
    """The (frames, rows, columns), with each hit replaced by the mean of that pixel's other frames.

    A median would drop the hits too, but has more noise than a mean. Each row is judged by itself.
    """
    if len(frames) < 2:
        return frames
    with np.errstate(all="ignore"):
        usual = np.sort(frames, axis=0)[(len(frames) - 1) // 2]
        # The beam may flicker from frame to frame, and the noise grows with the root of the light.
        root = np.sqrt(
            np.maximum(abs(usual), 0.01 * np.median(abs(usual), axis=1, keepdims=True)) + 1e-12
        )
        excess = (frames - usual) / root
        excess -= root * np.median(excess / root, axis=2, keepdims=True)
        noise = 1.05 * np.median(abs(np.diff(excess, axis=0)), axis=(0, 2))[:, None]
        step = np.where((usual == np.rint(usual)).all(axis=1, keepdims=True), 1 / root, 0)
        hits = excess > np.maximum(_CLEAR * np.maximum(noise, step), _FAINTEST * root)
    hits &= hits.mean(axis=2, keepdims=True) < _RARE
    if not hits.any():
        return frames
    others = np.where(hits, 0, frames).sum(axis=0) / np.maximum((~hits).sum(axis=0), 1)
    return np.where(hits, others.astype(frames.dtype), frames)
