"""Reads the small copy of a scan in which its geometry, hardening and metal are measured."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from abba._checks import Array
from abba._corrections.align import Align
from abba._corrections.attenuation import TakeLog
from abba._corrections.beam import LevelBeam
from abba._corrections.binning import mean_of_blocks
from abba._corrections.contract import Correction
from abba._corrections.flat_field import FlatField
from abba._corrections.gaps import FillRows, MarkGaps
from abba._corrections.repair import Repair
from abba._corrections.roll import Straighten
from abba._corrections.shifts import UndoShifts
from abba._decide.scan.sample_size import LEAST
from abba._diagnose.overview import COLUMNS, Overview
from abba._formats.stored import forgetting
from abba._geometry.rig import Rig
from abba._scans.recipe import Recipe

_VALUES = 12_000_000  # at most, which is enough for 180 views of 256 by 256 pixels
_BYTES = 48  # for each of them, with all that is made of it at the peak
_VIEWS = 150  # that are read at least, if the scan has them and they fit
_FEWEST_VIEWS = 60  # that are kept whatever the limit on memory
_ROWS_READ = 2  # of those that make one of its own, at least
# These work on any few views. The searches for hits and stripes would need all.
_BY_VIEWS = (MarkGaps, FlatField, TakeLog, Repair, FillRows, UndoShifts, Align, Straighten)


@dataclass(frozen=True, eq=False)
class SmallCopy:
    """Some views of a scan's attenuation, with larger pixels."""

    values: Array  # (views, rows, columns)
    views: Array  # their places among those that are kept
    first_row: float  # the stored row in the middle of its first
    down: int  # stored rows for each of its own
    across: int  # and columns
    is_limited: bool  # whether the limit on memory made it smaller

    def seen_by(self, rig: Rig, angles: Array) -> Overview:
        """The overview, for this rig of the stored pixels and these angles of the kept views."""
        binned = rig.binned(self.down, self.across, self.first_row)
        return Overview(self.values, angles[self.views], binned)

    def stored_row(self, row: int) -> int:
        """The stored row in the middle of one of its own."""
        return round(self.first_row + row * self.down)


def read_small_copy(recipe: Recipe, rows: range, is_cone: bool, memory: int | None) -> SmallCopy:
    """A copy of these rows, which is smaller than usual if the limit on memory asks for that."""
    kept, columns = recipe.kept_views, recipe.projections.shape[2]
    most = _VALUES if memory is None else min(max(memory, LEAST) // _BYTES, _VALUES)
    coarseness = partial(_coarseness, len(kept), len(rows), columns, is_cone)
    across, down, stride = coarseness(most)
    steps: list[Correction] = [step for step in recipe.corrections if isinstance(step, _BY_VIEWS)]
    levelling = recipe.correction(LevelBeam)
    steps += [levelling] if levelling and levelling.air is not None else []
    plain = replace(recipe, corrections=tuple(steps)).binned(1, 1)

    # Of a large bin only a few rows are read, unless a correction needs their neighbours.
    skips = range(max(down // _ROWS_READ, 1) if not plain.halo else 1, 0, -1)
    skip = next(each for each in skips if down % each == 0)
    read, each = rows[skip // 2 : len(rows) // down * down : skip], down // skip
    views = np.arange(0, len(kept), stride)
    values = np.empty((len(views), len(read) // each, columns // across), np.float32)
    for some, part in _pieces(plain, values.shape, each * columns, most // 2):
        with forgetting():  # or all that is read would be kept until the scan is loaded
            piece = replace(plain, views=tuple(kept[views[some]].tolist()))
            fine = piece.apply(read[part.start * each : part.stop * each])[0]
        values[some, part] = mean_of_blocks(fine, each, across)
    if levelling and levelling.offsets is not None:
        values -= levelling.offsets[views, None, None].astype(np.float32)
    first_row, is_limited = (read[0] + read[each - 1]) / 2, coarseness(most) != coarseness(_VALUES)
    return SmallCopy(values, views, first_row, down * rows.step, across, is_limited)


def _coarseness(
    views: int, rows: int, columns: int, is_cone: bool, most: int
) -> tuple[int, int, int]:
    """The columns and the rows that are averaged, and the step between the views."""
    across, stride = math.ceil(columns / COLUMNS), max(views // _VIEWS, 1)
    while True:
        down = max(math.ceil(rows * across / max(2 * columns, COLUMNS * across)), 1)
        down = max(down, min(across, rows // 4) if is_cone else 1)
        width = columns // across
        if math.ceil(views / stride) * (rows // down) * width <= most or width < 32:
            return across, down, stride
        if views / (stride + 1) >= max(_FEWEST_VIEWS, width / 2):
            stride += 1
        else:
            across += 1


def _pieces(
    recipe: Recipe, shape: tuple[int, ...], per_row: int, most: int
) -> Iterator[tuple[slice, slice]]:
    """The views and the rows of the copy that are read together, so that little is decoded twice.

    `per_row` is the number of values that are read for one row of one view.
    """
    (views, rows, _), frames = shape, recipe.projections
    band = max(most // (views * per_row), 1)
    grain = frames.stored.grain[frames.axes.index("r")] if "r" in frames.axes else 1
    if max(grain, recipe.halo) * rows <= band * frames.shape[1]:
        return ((slice(None), slice(at, min(at + band, rows))) for at in range(0, rows, band))
    count = max(most // (rows * per_row), 1)
    return ((slice(at, at + count), slice(0, rows)) for at in range(0, views, count))
