"""From transmission to line integrals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks, _core
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._per_row.starvation import starved


@dataclass(frozen=True)
class TakeLog(Correction):
    """Takes -log of intensities. A zero becomes NaN, unless the object stopped every photon."""

    name = "data"

    keep_starved: bool = False

    def apply(self, block: Block) -> None:
        def mark_zeros(row: int, sinogram: Array) -> dict[str, int]:
            count = 0
            if not sinogram.min() > 0:
                dead = sinogram <= 0
                if self.keep_starved:
                    known = block.one_count
                    one_count = None if known is None else known[block.rows.index(row)]
                    rays, least = starved(sinogram, one_count)
                    sinogram[rays], count = least / 2, int(rays.sum())
                    dead &= ~rays
                sinogram[dead] = np.nan
            return {"starved": count}

        block.each_row(mark_zeros)
        _core.calibrate(block.values, None, True, block.values)


def to_attenuation(transmission: ArrayLike) -> Array:
    """-log(transmission). Values at or below zero give NaN, for `repair` to fill.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> abba.prepare.to_attenuation([[np.exp(-2.0), 0.0]])
    array([[ 2., nan]])
    """
    data = _checks.projections("transmission", transmission)
    logarithm = np.log(data, out=np.full_like(data, np.nan), where=data > 0)
    return np.negative(logarithm, out=logarithm)
