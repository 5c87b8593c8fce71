"""A detector that the scanner moved from view to view, as its log says."""

from __future__ import annotations

from dataclasses import dataclass

from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._corrections.resampling import moved_across, moved_down


@dataclass(frozen=True, eq=False)
class UndoShifts(Correction):
    """Moves each frame back to where the detector was meant to be."""

    name = "shifts"
    moves_rays = True

    shifts: Array  # (stored views, 2): the columns and the rows by which to move each frame

    @property
    def halo(self) -> float:
        return float(abs(self.shifts[:, 1]).max())

    def apply(self, block: Block) -> None:
        across, down = self.shifts[block.views].T
        moved_across(block.values, across)
        if block.has_halo:
            moved_down(block.values, down)
