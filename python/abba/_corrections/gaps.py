"""The gaps between a detector's modules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._per_row.marks import marked_columns


@dataclass(frozen=True)
class MarkGaps(Correction):
    """Makes NaN of the columns that hold a mark, for `Repair` to fill."""

    name = "gaps"

    def apply(self, block: Block) -> None:
        def mark(row: int, sinogram: Array) -> dict[str, int]:
            sinogram[:, marked_columns(sinogram)] = np.nan
            return {}

        block.each_row(mark)


@dataclass(frozen=True)
class FillRows(Correction):
    """Interpolates the rows that are marked from end to end."""

    name = "gap rows"

    gaps: tuple[range, ...]

    @property
    def halo(self) -> float:
        return max(map(len, self.gaps))

    def apply(self, block: Block) -> None:
        rows = block.rows
        for gap in self.gaps:
            if gap.start - 1 in rows and gap.stop in rows:
                above, below = (block.values[:, rows.index(r)] for r in (gap.start - 1, gap.stop))
                for row in filter(rows.__contains__, gap):
                    share = (row - gap.start + 1) / (len(gap) + 1)
                    block.values[:, rows.index(row)] = above + share * (below - above)
