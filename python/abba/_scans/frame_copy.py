"""A corrected copy of a scan on disk, for a step that needs far more rows than a slab has.

Without it, each slab would read and correct that step's whole halo again.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from abba._blocks import widened
from abba._checks import Array
from abba._corrections.block import Block, Counts
from abba._corrections.contract import Correction
from abba._corrections.on_device import corrected
from abba._device import cuda
from abba._formats import staging
from abba._formats.stored import Contiguous, Frames
from abba._monitor import counted
from abba._scans.recipe import Recipe
from abba._scans.staged import Scratch, staged

_BYTES = 4  # of a value in the copy


@dataclass(frozen=True, eq=False)
class _Counted(Correction):
    """Gives each row the counts of what was corrected in it before it was copied."""

    name = "counted"
    changes_values = False

    counts: dict[int, Counts]

    def apply(self, block: Block) -> None:
        for row in block.rows:
            block.counts[row].update(self.counts.get(row, {}))


def step_of_whole_frames(recipe: Recipe) -> int | None:
    """Its place among the corrections, if the recipe has one."""
    steps = enumerate(recipe.corrections)
    return next((index for index, step in steps if step.whole_frames and step.halo), None)


def halo_with_a_copy(recipe: Recipe) -> int:
    index = step_of_whole_frames(recipe)
    return replace(recipe, corrections=recipe.corrections[:index]).halo


@contextmanager
def through_a_copy(
    recipe: Recipe, rows: range, per_slab: int, scratch: Scratch
) -> Iterator[Recipe]:
    """A recipe that gives the same for these stored rows, and reads no halo."""
    index = step_of_whole_frames(recipe)
    assert index is not None
    step, later = recipe.corrections[index], recipe.corrections[index + 1 :]
    earlier = replace(recipe, corrections=recipe.corrections[:index], bin_columns=1, bin_rows=1)
    wanted = range(rows[0], rows[-1] + 1)
    held = widened(wanted, int(step.halo), range(recipe.projections.shape[1]))
    views, _, columns = recipe.shape
    size = _BYTES * views * len(held) * columns
    with staging.scratch_file(scratch.folder, size, scratch.shared) as (file, path):
        copy = Contiguous(path, "", (views, len(held), columns), np.dtype(np.float32), 0)
        with staged(earlier, held, per_slab, scratch) as quick:
            counts = {} if scratch.rehearsal else _fill(file, copy, quick, held, per_slab)
        if not scratch.rehearsal:
            _filter(file, copy, step, held, wanted, scratch)
        shape = (views, recipe.projections.shape[1], columns)
        stored = staging.OfSomeRows(path, "", shape, copy.dtype, copy, 1, held)
        yield replace(
            recipe,
            projections=Frames.of(stored),
            flats=None,
            darks=None,
            corrections=(_Counted(counts), *later),
        )


def _fill(
    file: IO[bytes], copy: Contiguous, recipe: Recipe, held: range, per_slab: int
) -> dict[int, Counts]:
    """Writes the corrected rows. Returns each one's counts."""
    counts: dict[int, Counts] = {}
    for first in counted("reading", range(0, len(held), per_slab), "slab"):
        block = recipe.block(held[first : first + per_slab])
        _write(file, copy, 0, first, block.values)
        counts |= {row: block.counts[row] for row in block.rows}
    return counts


def _filter(
    file: IO[bytes],
    copy: Contiguous,
    step: Correction,
    held: range,
    wanted: range,
    scratch: Scratch,
) -> None:
    """Applies the step to the copy, a few views at a time."""
    views, rows, columns = copy.shape
    count = max(scratch.block // (_BYTES * rows * columns), 1)
    for first in counted("reading", range(0, views, count), "block"):
        values = copy.read(np.s_[first : first + count, :, :])
        block = Block(values, np.arange(first, first + len(values)), held, wanted, has_halo=True)
        if scratch.gpu is None:
            step.apply(block)
        else:
            by_rows = corrected(step, block, cuda.swapped(cuda.table(values, scratch.gpu)))
            block.values = cuda.download(cuda.swapped(by_rows))
        _write(file, copy, first, held.index(wanted[0]), block.values)


def _write(
    file: IO[bytes], copy: Contiguous, first_view: int, first_row: int, values: Array
) -> None:
    _, rows, columns = copy.shape
    for view, frame in enumerate(values, first_view):
        file.seek(_BYTES * (view * rows + first_row) * columns)
        file.write(np.ascontiguousarray(frame, np.float32).data)
    file.flush()
