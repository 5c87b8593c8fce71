"""How much a change of the views changes their image."""

from __future__ import annotations

import numpy as np

from abba._checks import Array

_VIEWS = 200  # that are looked at
LARGE = 0.1  # of the image's norm; a larger change is plain to see


def image_change(before: Array, after: Array) -> float:
    """The norm of the change over that of the image after it, for (views, rows, columns).

    An image's squared norm is that of its views, weighted by the ramp filter. No image is made.
    """
    some = slice(None, None, len(after) // _VIEWS + 1)
    change = after[some] - before[some]
    return float(np.sqrt(_power(change) / (_power(after[some]) or 1))) if change.any() else 0.0


def _power(views: Array) -> float:
    from scipy import fft

    length = fft.next_fast_len(2 * views.shape[-1], real=True)
    frequency = fft.rfftfreq(length)
    smoothing = np.cos(np.pi * frequency) ** 4  # the square of Hann's window
    spectra = abs(fft.rfft(views, length)) ** 2
    return float(spectra.sum(axis=(0, 1), dtype=float) @ (frequency * smoothing))
