"""A detector whose rows are arcs about the source is resampled to the flat one that touches it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._corrections.resampling import LANCZOS, lanczos_taps
from abba._options import Accepts, option

_WIDEST = math.radians(60)  # from the central ray; the flat detector is then 1.65 times as wide
_REACH = 6  # columns, of the kernel along the rows


def check_fan(widest: float) -> None:
    """Raises if a ray at this many radians from the central one cannot be served."""
    if widest > _WIDEST:
        raise ValueError(
            f"the curved detector would reach {math.degrees(widest):.0f}° from the central ray, "
            "and 60° is the most; check --pixel-size and the distances"
        )


@dataclass(frozen=True)
class Flatten(Correction):
    """Resamples an arc to the flat detector that touches it at the axis's column."""

    name = "detector"
    options = {
        "detector": option("flat", Accepts(("flat", "curved")), "Curved: an arc about the source.")
    }
    moves_rays = True

    center: float  # among the arc's columns
    fan: float  # radians per column
    columns: range  # of the flat detector, counted so that the axis has the same one
    finer: float = 1.0  # their number for each curved one, at the axis
    level: float | None = None  # the row that is level with a cone's source
    rows: int = 1

    @property
    def _angles(self) -> Array:
        """Of each flat column's ray to the central one."""
        return np.asarray(np.arctan((np.array(self.columns) - self.center) * self.fan / self.finer))

    @property
    def halo(self) -> float:
        if self.level is None:
            return 0.0
        furthest = max(self.level, self.rows - 1 - self.level)
        return furthest * (1 - float(np.cos(self._angles).min())) + LANCZOS

    def column_taps(self, width: int) -> tuple[Array, Array]:
        """The arc's columns that make each flat one, and their weights, as (taps, columns)."""
        return lanczos_taps(self.center + self._angles / self.fan, width, _REACH)

    def row_places(self, block: Block) -> Array:
        """Where each of a cone's wanted (rows, columns) lies among the block's rows.

        The outer columns of a flat detector are further from the source, so their rays are lower.
        """
        assert self.level is not None
        heights = np.outer(np.array(block.wanted) - self.level, np.cos(self._angles))
        return np.asarray(self.level + heights - block.rows[0])

    def along_rows(self, values: Array) -> Array:
        """The flat columns of (views, rows, columns), each from its own row."""
        taps, weights = self.column_taps(values.shape[2])
        out = np.zeros((*values.shape[:2], len(self.columns)), values.dtype)

        def gather(views: slice) -> None:
            for tap, weight in zip(taps, weights, strict=True):
                out[views] += weight * values[views].take(tap, axis=2)

        in_blocks(gather, range(len(out)), out[0].size)
        return out

    def apply(self, block: Block) -> None:
        block.values, block.one_count = self.along_rows(block.values), None
        if self.level is None:
            return
        places = self.row_places(block)
        taps, weights = lanczos_taps(places, len(block.rows))
        held, columns = block.values, np.arange(len(self.columns))
        out = np.zeros((len(held), *places.shape), held.dtype)

        def gather(views: slice) -> None:
            for tap, weight in zip(taps, weights, strict=True):
                out[views] += weight * held[views, tap, columns]

        in_blocks(gather, range(len(out)), out[0].size)
        block.values, block.rows = out, block.wanted
