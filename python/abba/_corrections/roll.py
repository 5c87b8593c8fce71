"""Turns the frames so that a rolled axis runs along a column."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array
from abba._corrections.block import Axis, Block
from abba._corrections.contract import Correction
from abba._corrections.resampling import shifted
from abba._options import Accepts, option

_STEEPEST = 0.1  # columns per row; no detector is mounted so askew, so only the centres differ
_DEGREES = Accepts(("auto",), float)


def _roll(name: str, value: object) -> object:
    roll = _DEGREES.check(name, value)
    if isinstance(roll, float) and abs(roll) >= 60:
        raise ValueError(f"--roll is {roll:g}°; for an axis along the rows, use --axes")
    return roll


@dataclass(frozen=True)
class Straighten(Correction):
    """Turns the frames of a stack, as each slice needs its own line across the axis.

    The roll is measured with the axis. For a cone, the geometry takes it up instead.
    """

    name = "roll"
    options = {
        "roll": option(
            "auto",
            replace(_DEGREES, convert=_roll),
            "Degrees between the axis and the columns; positive if later rows have a higher "
            "centre.",
        )
    }
    moves_rays = True

    axis: Axis
    columns: int

    @property
    def halo(self) -> float:
        return float(abs(self.rise).max())

    @property
    def rise(self) -> Array:
        """Per column, the rows by which a line across the axis lies further on."""
        return _lift(self.axis.slope, self.axis.center, self.columns)

    def apply(self, block: Block) -> None:
        shifted(block.values, self.axis.slope * (np.array(block.rows) - self.axis.pivot))
        if self.halo:
            block.values = _across_rows(block.values, block.rows, block.wanted, self.rise)
            block.rows, block.one_count = block.wanted, None


def straighten(attenuation: ArrayLike, roll: float, center: float) -> Array:
    """Turn (views, rows, columns) frames about the axis's place in their middle row.

    `roll` is in degrees, and positive if the axis moves to higher columns in later rows.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> abba.prepare.straighten(np.eye(3)[None], 45, center=1).round(3)[0, :, 1]
    array([1., 1., 1.])
    """
    data = _checks.finite("attenuation", _checks.projections("attenuation", attenuation))
    if data.ndim != 3:
        raise ValueError(f"attenuation has shape {data.shape} but must be (views, rows, columns)")
    slope = math.tan(math.radians(_checks.number("roll", roll)))
    rows = range(data.shape[1])
    data = shifted(data.copy(), slope * (np.array(rows) - rows[-1] / 2))
    return _across_rows(
        data, rows, rows, _lift(slope, _checks.number("center", center), data.shape[2])
    )


def _lift(slope: float, center: float, columns: int) -> Array:
    """Per column, the rows by which a line across the axis rises from where it meets it."""
    rise = -slope * (np.arange(columns) - center)
    return rise * (abs(slope) < _STEEPEST and abs(rise).max() > 0.2)


def _across_rows(data: Array, held: range, wanted: range, rise: Array) -> Array:
    """The `wanted` rows along lines that `rise`, from data of the consecutive rows `held`."""
    if not rise.any():
        return data[:, wanted.start - held.start :: wanted.step][:, : len(wanted)]
    out = np.empty((len(data), len(wanted), data.shape[2]), data.dtype)

    def gather(index: int, sinogram: Array) -> None:
        at = np.clip(wanted[index] + rise, held[0], held[-1])
        below = np.floor(at).astype(int)
        share = (at - below).astype(data.dtype)
        starts = np.flatnonzero(np.diff(below, prepend=-1))
        for part in map(slice, starts, [*starts[1:], len(rise)]):
            row = below[part.start] - held.start
            low, high = data[:, row, part], data[:, min(row + 1, len(held) - 1), part]
            sinogram[:, part] = low + share[part] * (high - low)

    each_row(gather, out)
    return out
