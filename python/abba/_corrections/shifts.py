"""A detector that the scanner moved from view to view, as its log says."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction, Phase, Sample
from abba._corrections.resampling import moved_across, moved_down
from abba._findings import Kind

_VIEWS = 64  # that are enough to tell the sign of the shifts

MOVED = Kind(
    "frames-shifted",
    "the frames are moved by up to {pixels:.3g} pixels, as the file says",
    severity="note",
)


@dataclass(frozen=True, eq=False)
class UndoShifts(Correction):
    """Moves each frame back to where the detector was meant to be."""

    name = "shifts"
    phase = Phase.CALIBRATION
    moves_rays = True

    shifts: Array  # (stored views, 2): the columns and the rows by which to move each frame

    @classmethod
    def detect(cls, sample: Sample) -> UndoShifts | None:
        shifts = sample.contents.shifts
        if shifts is None:
            return None
        sign = _smoothest_sign(sample, shifts[:, 0]) if sample.contents.shifts_unsure else 1
        if not sign:
            sample.say(cls.name, "the frames show that the detector's shifts are undone already")
            return None
        sample.say(cls.name, MOVED(pixels=abs(shifts).max()))
        return cls(sign * shifts)

    @property
    def halo(self) -> float:
        return float(abs(self.shifts[:, 1]).max())

    def apply(self, block: Block) -> None:
        across, down = self.shifts[block.views].T
        moved_across(block.values, across)
        if block.has_halo:
            moved_down(block.values, down)


def _smoothest_sign(sample: Sample, across: Array) -> int:
    """0, 1 or -1: the factor of the shifts that makes each view most like the next."""
    views = sample.corrected().values[:_VIEWS]

    def roughness(sign: int) -> float:
        moved = moved_across(views.copy(), sign * across[:_VIEWS])
        return float(abs(np.diff(moved, axis=0)).mean())

    return min((0, 1, -1), key=roughness)
