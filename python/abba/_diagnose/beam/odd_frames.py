"""Flats and darks that are not what they are said to be. Each is judged beside the others."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._statistics import coarse

_LIT = 0.02  # of the open beam; a dark with less light than that does no harm
_CLEAR = 7.0  # standard errors of a frame's mean
_UNLIT = 0.3  # of the usual flat's light; no beam fades so far between two flats
_SHADOW = 0.1  # of the light; a beam's own pattern moves by less
_UNLIKE = 6.0  # times the usual flat's deepest shadow


def lit_darks(darks: Array, open_beam: float) -> list[int]:
    """The (frames, rows, columns) that were taken with the beam on."""
    darks = np.nan_to_num(darks, posinf=0)
    levels = darks.mean(axis=(1, 2), dtype=float)
    usual = np.sort(levels)[(len(levels) - 1) // 2]
    chance = darks[levels.argmin()].std() / np.sqrt(darks[0].size)
    is_lit = levels - usual > max(_LIT * (open_beam - usual), _CLEAR * chance)
    return np.flatnonzero(is_lit).tolist() if open_beam > usual else []


def spoilt_flats(flats: Array) -> list[int]:
    """The (frames, rows, columns) without their dark that show an object, or no beam."""
    light = coarse(np.nan_to_num(flats, posinf=0), 32).reshape(len(flats), -1)
    usual = np.sort(light, axis=0)[len(light) // 2]
    if not (lit := usual > 0.2 * np.percentile(usual, 90)).any() or not usual[lit].min() > 0:
        return []
    ratios = light[:, lit] / usual[lit]
    darkest, brightest = np.percentile(ratios, [2, 90], axis=1)
    shadows = 1 - darkest / np.maximum(brightest, 1e-9)
    usual_shadow = np.sort(shadows)[(len(shadows) - 1) // 2]
    has_shadow = shadows > max(_SHADOW, _UNLIKE * usual_shadow)
    only_darkens = brightest - 1 < (1 - darkest) / 3  # a beam that has moved brightens as much
    return np.flatnonzero((brightest < _UNLIT) | (has_shadow & only_darkens)).tolist()
