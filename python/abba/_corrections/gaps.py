"""The gaps between a detector's modules."""

from __future__ import annotations

from collections.abc import Iterator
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

    def fillings(self, rows: range) -> Iterator[tuple[int, int, int, float]]:
        """The places among these rows of each marked one and of the sound ones on either side.

        The fourth figure is the share of the second of those.
        """
        for gap in self.gaps:
            if gap.start - 1 in rows and gap.stop in rows:
                for row in filter(rows.__contains__, gap):
                    share = (row - gap.start + 1) / (len(gap) + 1)
                    yield rows.index(row), rows.index(gap.start - 1), rows.index(gap.stop), share

    def apply(self, block: Block) -> None:
        for place, first, second, share in self.fillings(block.rows):
            above, below = block.values[:, first], block.values[:, second]
            block.values[:, place] = above + share * (below - above)
