"""Scattered radiation, which lies over a frame like a veil."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._options import Accepts, option

_DIMMEST = 1.2  # times the veil; in dimmer rays, taking all of it off would leave only noise
_MOST = 0.5  # of the open beam


def _share(name: str, value: Any) -> str | float | None:
    word = value.lower() if isinstance(value, str) else value
    if word is None or word is False or word in ("auto", "none"):
        return "auto" if word == "auto" else None
    try:
        share = _checks.number(name, float(value) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        share = math.nan
    if not 0 <= share <= _MOST:
        raise ValueError(
            f"--scatter is {value!r} but must be auto, none, or a share of the open beam from 0 "
            f"to {_MOST}, such as 0.02 for 2%"
        )
    return share


@dataclass(frozen=True)
class RemoveScatter(Correction):
    """Takes an even share of the open beam off every reading."""

    name = "scatter"
    options = {
        "scatter": option(
            "auto",
            Accepts(convert=_share),
            "Take off an even veil of scatter, given as a share of the open beam. auto does so "
            "where the data confirm it.",
            "auto|none|SHARE",
        )
    }

    share: float

    def apply(self, block: Block) -> None:
        def unveil(row: int, sinogram: Array) -> dict[str, int]:
            sinogram[:] = without_scatter(sinogram, self.share)
            return {}

        block.each_row(unveil)


def tangent_for(share: float) -> tuple[float, float]:
    """The attenuation from which the correction goes on as a straight line, and its slope."""
    return -math.log(_DIMMEST * share), _DIMMEST / (_DIMMEST - 1)


def without_scatter(attenuation: Array, share: float) -> Array:
    """-log((T - share) / (1 - share)) of each transmission T, and its tangent for the dimmest."""
    if not share:
        return attenuation
    densest, slope = tangent_for(share)
    within = np.minimum(attenuation, densest)
    gain = math.log1p(-share) - np.log1p(-share * np.exp(within))
    return np.asarray(within + gain + slope * (attenuation - within))
