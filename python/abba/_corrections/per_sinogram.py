"""What the corrections share that search each row's sinogram for themselves."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

from abba._checks import Array
from abba._corrections.block import Axis, Block
from abba._corrections.contract import Correction
from abba._device.sinograms import Sinogram


@dataclass(frozen=True, eq=False)
class SinogramCorrection(Correction):
    """It sees the views in order of angle, and is reported by what it counts."""

    order: Array | None  # of the kept views, if they were not taken in order of angle

    @abstractmethod
    def correct(self, sinogram: Sinogram, row: int, axis: Axis | None) -> dict[str, int]:
        """Correct one row's sinogram in place. Returns how many defects of each kind it had."""

    def apply(self, block: Block) -> None:
        def in_order(row: int, sinogram: Array) -> dict[str, int]:
            if self.order is None:
                return self.correct(sinogram, row, block.axis)
            ordered = sinogram[self.order]
            counts = self.correct(ordered, row, block.axis)
            sinogram[self.order] = ordered
            return counts

        block.each_row(in_order)


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def scope(sampled_rows: int | None) -> str:
    return f" in a sample of {sampled_rows}" if sampled_rows else ""
