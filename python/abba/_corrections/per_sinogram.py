"""What the corrections share that search each row's sinogram for themselves."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._corrections.block import Axis, Block, Counts
from abba._corrections.contract import Correction, Sample
from abba._device.sinograms import Sinogram
from abba._findings import Finding


@dataclass(frozen=True, eq=False)
class SinogramCorrection(Correction):
    """It sees the views in order of angle, and is reported by what it counts."""

    order: Array | None  # of the kept views, if they were not taken in order of angle

    @abstractmethod
    def correct(self, sinogram: Sinogram, row: int, axis: Axis | None) -> dict[str, int]:
        """Correct one row's sinogram in place. Returns how many defects of each kind it had."""

    @abstractmethod
    def summarize(self, counts: Counts, sampled_rows: int | None = None) -> Finding | None:
        """The finding for these counts, which are of a sample or else of the whole scan."""

    def apply(self, block: Block) -> None:
        def in_order(row: int, sinogram: Array) -> dict[str, int]:
            if self.order is None:
                return self.correct(sinogram, row, block.axis)
            ordered = sinogram[self.order]
            counts = self.correct(ordered, row, block.axis)
            sinogram[self.order] = ordered
            return counts

        block.each_row(in_order)

    def review(self, sample: Sample, counts: Counts, size: int) -> None:
        sample.say(self.name, self.summarize(counts, len(sample.rows)) or "none found")


def order_of(sample: Sample) -> Array | None:
    """What sorts the views by angle, or None if they rise or fall already."""
    if sample.is_helix:
        return None
    order = np.argsort(sample.angles, kind="stable")
    steps = np.diff(order)
    return None if (steps == 1).all() or (steps == -1).all() else order


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def scope(sampled_rows: int | None) -> str:
    return f" in a sample of {sampled_rows}" if sampled_rows else ""
