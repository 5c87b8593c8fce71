"""A sample that moved from view to view."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._corrections.resampling import LANCZOS, moved_back
from abba._options import SWITCH, Accepts, option


def _file_or_array(name: str, value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.path.abspath(value)
    shifts = _checks.finite(name, _checks.real_array(name, value, float))
    if shifts.ndim != 2 or shifts.shape[1] != 2:
        raise ValueError(f"shifts has shape {shifts.shape} but must be (views, 2)")
    return shifts


@dataclass(frozen=True, eq=False)
class Align(Correction):
    """Moves each frame back by its shift. It is only done on request."""

    name = "alignment"
    options = {
        "align": option(
            False, SWITCH, "Find how far the sample has moved in each view, and undo that."
        ),
        "shifts": option(
            None,
            Accepts(convert=_file_or_array),
            "Undo known shifts, from a file with a line of two numbers for each view: "
            "horizontal and vertical.",
            "FILE",
        ),
    }
    moves_rays = True

    shifts: Array  # (stored views, 2): the columns and rows by which the object lies further on

    @property
    def halo(self) -> float:
        largest = abs(self.shifts[:, 1]).max()
        return math.ceil(largest) + LANCZOS if largest else 0

    def apply(self, block: Block) -> None:
        if not self.shifts.any():
            return
        shifts, wanted = self.shifts[block.views], slice(None)
        if block.has_halo and self.halo:
            first = block.rows.index(block.wanted[0])
            wanted = slice(first, first + len(block.wanted))
            block.rows, block.one_count = block.wanted, None
        else:
            shifts = shifts * [1, 0]
        block.values = moved_back(block.values, shifts, wanted)
