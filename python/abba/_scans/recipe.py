"""From stored rows to attenuation, by the corrections that were decided on for the scan."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from abba import _memory
from abba._blocks import widened
from abba._checks import Array, Shape
from abba._corrections.align import Align
from abba._corrections.attenuation import TakeLog
from abba._corrections.binning import bin_pixels
from abba._corrections.block import Axis, Block, Counts
from abba._corrections.calibration import FirstSteps
from abba._corrections.contract import Correction
from abba._corrections.curved import Flatten
from abba._corrections.flat_field import FlatField
from abba._corrections.gaps import MarkGaps
from abba._corrections.repair import Repair
from abba._corrections.shifts import UndoShifts
from abba._corrections.views import SkipViews
from abba._formats.stored import Frames
from abba._monitor import checkpoint
from abba._per_row.starvation import unreliable

_Step = TypeVar("_Step", bound=Correction)


@dataclass(frozen=True)
class Recipe:
    """How to read and correct a scan's rows. It holds no data, and can go to another process."""

    projections: Frames
    flats: Frames | float | None
    darks: Frames | float | None
    take_log: bool = False
    saturation: float | None = None  # the reading at which the detector was seen to clip
    axis: Axis | None = None
    corrections: tuple[Correction, ...] = ()  # in the order of `STEPS`
    bin_columns: int = 1
    bin_rows: int = 1
    views: range | tuple[int, ...] | None = None  # the stored ones that are read, if not all

    @property
    def halo(self) -> int:
        """The rows that are read on either side of those that are wanted."""
        return _halo(self.corrections)

    @property
    def shape(self) -> Shape:
        """Of the corrected scan, before any binning."""
        return len(self.kept_views), *self.projections.shape[1:]

    @property
    def kept_views(self) -> Array:
        skipping = self.correction(SkipViews)
        return skipping.kept if skipping else np.arange(self.projections.shape[0])

    @property
    def columns(self) -> range:
        """Those that come out before any binning, counted from the first that is read."""
        flattening = self.correction(Flatten)
        return flattening.columns if flattening else range(self.projections.shape[2])

    @property
    def finer(self) -> float:
        """The number of those `columns` for each stored one, at the axis."""
        flattening = self.correction(Flatten)
        return flattening.finer if flattening else 1.0

    @property
    def frames(self) -> Frames:
        """The projections that are read."""
        return self.projections if self.views is None else self.projections.only(*self.views)

    def bytes_per_row(self) -> int:
        """At the peak of `apply`, for one stored row."""
        parts = (self.frames, self.flats, self.darks)
        frames = max(part.shape[0] for part in parts if isinstance(part, Frames))
        return frames * len(self.columns) * (12 + self.projections.stored.dtype.itemsize)

    @property
    def files(self) -> list[Path]:
        """Those that `apply` reads."""
        parts = (self.projections, self.flats, self.darks)
        return [file for part in parts if isinstance(part, Frames) for file in part.stored.files]

    def correction(self, step: type[_Step]) -> _Step | None:
        """That of this step, if the scan needs it."""
        return next((each for each in self.corrections if isinstance(each, step)), None)

    def binned(self, columns: int, rows: int) -> Recipe:
        """The recipe that averages so many columns and rows in the end."""
        return replace(self, bin_columns=columns, bin_rows=rows)

    def uncorrected(self) -> Recipe:
        """The recipe with only what every scan needs: the mean flat, the log and the repairs."""
        plain = (MarkGaps(), FlatField(), TakeLog(), Repair())
        return replace(self, corrections=tuple(c for c in plain if self.correction(type(c))))

    def with_whole_views(self) -> Recipe:
        """`uncorrected` and unbinned, with the frames in place. It can read any few views."""
        moves = filter(None, map(self.correction, (UndoShifts, Align)))
        steps = (*self.uncorrected().corrections, *moves)
        return replace(self, corrections=steps, bin_columns=1, bin_rows=1)

    def for_a_sample(self) -> Recipe:
        """The recipe for a few rows that lie apart. It reads none of a wide halo for them."""
        steps = (step.within_rows() if step.whole_frames else step for step in self.corrections)
        return replace(self, corrections=tuple(steps))

    def block(self, rows: range) -> Block:
        """These rows, corrected but not binned."""
        return self._joined(self._calibrated, self._later, rows)

    def read(self, rows: range) -> Block:
        """These rows as they are stored, with their flats and darks."""
        return self.block_of(self.frames.read(rows), rows)

    def block_of(self, values: Array, rows: range) -> Block:
        """The block of these readings of these rows."""
        block = Block(
            values, np.array(self.views or range(len(values))), rows, rows, axis=self.axis
        )
        if self.flats is not None:
            block.flats, block.darks = read_frames(self.flats, rows), read_frames(self.darks, rows)
        return block

    def apply(self, rows: range) -> tuple[Array, Counts]:
        """The attenuation, (views, rows, columns), and the counts of what was corrected in it."""
        return self._run(self._calibrated, self._later, rows)

    def open_beam(self, rows: range) -> Array:
        """Each ray's counts without the object, or 0 if it is unreliable; shaped as by `apply`."""
        moving = [correction for correction in self.corrections if correction.moves_rays]
        return np.asarray(np.maximum(self._run(self._read_open_beam, moving, rows)[0], 0))

    @property
    def _later(self) -> tuple[Correction, ...]:
        """The corrections that follow those of `_calibrated`."""
        return self.corrections[len(FirstSteps.of(self.corrections).steps) :]

    def _calibrated(self, rows: range) -> Block:
        stored = self.block_of(self.frames.readings(rows), rows)
        return FirstSteps.of(self.corrections).apply(stored)

    def _read_open_beam(self, rows: range) -> Block:
        kind = self.projections.dtype
        ceiling = self.saturation or (np.iinfo(kind).max if kind.kind in "iu" else math.inf)
        block = self.read(rows)
        if gaps := self.correction(MarkGaps):
            gaps.apply(block)
        readings = block.values
        if flat_field := self.correction(FlatField):
            flat_field.apply(block)
        usable = ~unreliable(readings, block.values, block.one_count, ceiling)
        one_count = 1 if block.one_count is None else block.one_count
        block.values = (usable / one_count).astype(np.float32)
        return block

    def _run(
        self, read: Callable[[range], Block], corrections: Sequence[Correction], rows: range
    ) -> tuple[Array, Counts]:
        """What these corrections and the binning make of the blocks that `read` gives."""
        block = self._joined(read, corrections, rows)
        if self.bin_columns > 1:
            block.values = bin_pixels(block.values, self.bin_columns, rows=self.bin_rows > 1)
        return block.values, block.total()

    def _joined(
        self, read: Callable[[range], Block], corrections: Sequence[Correction], rows: range
    ) -> Block:
        """Rows that lie apart are each read with their own halo."""
        if not (self.halo and rows.step > 1):
            return self._corrected(read, corrections, rows)
        blocks = [self._corrected(read, corrections, range(row, row + 1)) for row in rows]
        values = np.concatenate([block.values for block in blocks], axis=1)
        joined = Block(values, blocks[0].views, rows, rows, axis=self.axis)
        joined.counts.update({row: block.total() for row, block in zip(rows, blocks, strict=True)})
        return joined

    def _corrected(
        self, read: Callable[[range], Block], corrections: Sequence[Correction], rows: range
    ) -> Block:
        block = read(rows_needed(self, corrections, rows))
        block.has_halo = True
        for done, correction in enumerate(corrections, start=1):
            block.wanted = rows_needed(self, corrections[done:], rows)
            checkpoint()
            correction.apply(block)
            block.crop()
        return block


def rows_needed(recipe: Recipe, corrections: Sequence[Correction], rows: range) -> range:
    """Those from which these corrections make these rows."""
    halo = _halo(corrections)
    return widened(rows, halo, range(recipe.projections.shape[1])) if halo else rows


def read_frames(frames: Frames | float | None, rows: range) -> Array | float:
    """These rows of the flats or darks, or else their one level."""
    return frames.read(rows) if isinstance(frames, Frames) else frames or 0.0


def _halo(corrections: Sequence[Correction]) -> int:
    return math.ceil(sum(correction.halo for correction in corrections))


def check_fits(recipe: Recipe, rows: int, hint: str = "") -> None:
    """Raises a MemoryError if so many rows cannot be read at once."""
    if (needed := rows * recipe.bytes_per_row()) > (available := _memory.available()):
        raise MemoryError(
            f"reading {rows} rows of {recipe.projections.stored.label} needs "
            f"{_memory.pretty(needed)} but {_memory.pretty(available)} is available{hint}"
        )
