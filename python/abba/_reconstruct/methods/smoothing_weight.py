"""The weight of the penalty that gives the least error, as the data's spectra predict it."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._operators.sampling import Sampling
from abba._per_row.spectra import Spectra

_CANDIDATES = np.geomspace(1e-3, 1e4, 113)
ALIASING = 0.035  # holds back detail finer than a pixel, which no spectrum tells from signal


def best_weight(spectra: Spectra, sampling: Sampling) -> float:
    frequency = spectra.frequency
    blur, overlap = sampling.blur(frequency), sampling.overlap(frequency)
    penalty = _CANDIDATES[:, None] * sampling.roughness(frequency)
    kept = blur * sampling.back_blur(frequency) / (blur**2 + penalty)
    # Of a ray's noise, only this share lands within the field of view.
    landing = np.pi / 4 * sampling.extent * frequency / (np.pi * sampling.density * overlap)
    errors = (kept - 1) ** 2 * spectra.signal + kept**2 * landing * spectra.noise
    risk = np.sum(errors * (spectra.share * frequency / overlap), axis=1)
    # With a limited angle, the penalty also has to carry the image across the missing wedge.
    return ALIASING + np.pi / sampling.arc * _least(risk)


def _least(risk: Array) -> float:
    """By a parabola through the least value, so that rounding cannot make the weight jump."""
    index = int(np.clip(risk.argmin(), 1, len(risk) - 2))
    before, at, after = risk[index - 1 : index + 2]
    bend = before - 2 * at + after
    shift = np.clip((before - after) / (2 * bend), -1, 1) if bend > 0 else 0
    return float(_CANDIDATES[index] * (_CANDIDATES[1] / _CANDIDATES[0]) ** shift)
