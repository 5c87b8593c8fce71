"""What the corrections share that search each row's sinogram for themselves."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from abba._blocks import on_threads
from abba._checks import Array
from abba._corrections.block import Axis, Block
from abba._corrections.contract import Correction
from abba._per_row.sinograms import HostSinograms, Sinograms

_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True, eq=False)
class SinogramCorrection(Correction):
    """It sees the views in order of angle, and is reported by what it counts."""

    order: Array | None  # of the kept views, if they were not taken in order of angle

    @abstractmethod
    def correct(self, sinograms: Sinograms, rows: range, axis: Axis | None) -> list[dict[str, int]]:
        """Correct these rows in place. Returns how many defects of each kind each of them had."""

    def apply(self, block: Block) -> None:
        ordered = block.values if self.order is None else block.values[self.order]
        self.apply_to(HostSinograms(ordered), block)
        if self.order is not None:
            block.values[self.order] = ordered

    def apply_to(self, sinograms: Sinograms, block: Block) -> None:
        """Correct the block's rows wherever they are. Their views are in order of angle."""
        found = in_parts(
            lambda part, own: self.correct(own, block.rows[part], block.axis), sinograms
        )
        for row, counts in zip(block.rows, found, strict=True):
            block.counts[row].update(counts)


def in_parts(
    task: Callable[[slice, Sinograms], list[_Outcome]], sinograms: Sinograms
) -> list[_Outcome]:
    """Calls the task for a few rows at a time, on all threads. Returns each row's outcome."""
    parts: Sequence[tuple[slice, Sinograms]] = sinograms.parts()
    outcomes = on_threads(lambda part: task(*part), parts, worth_it=True)
    return [outcome for some in outcomes for outcome in some]


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def scope(sampled_rows: int | None) -> str:
    return f" in a sample of {sampled_rows}" if sampled_rows else ""
