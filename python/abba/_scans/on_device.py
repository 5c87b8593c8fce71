"""A recipe on a GPU. The counts go up as they are stored, and the attenuation stays there."""

from __future__ import annotations

from dataclasses import replace
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._corrections.attenuation import TakeLog
from abba._corrections.block import Block, Counts
from abba._corrections.contract import Correction
from abba._corrections.flat_field import FlatField
from abba._corrections.gaps import MarkGaps
from abba._corrections.on_device import corrected
from abba._corrections.repair import Repair
from abba._corrections.views import SkipViews
from abba._device import cuda
from abba._device.sinograms import ViewMix
from abba._device.transfers import Transfers
from abba._scans.recipe import Recipe, read_frames, rows_needed

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_CALIBRATION = (MarkGaps, FlatField, SkipViews, TakeLog, Repair)


def apply_on_device(recipe: Recipe, rows: range, up: Transfers) -> tuple[DeviceArray, Counts]:
    """Read these rows and correct them on a GPU, where they stay as (rows, views, columns)."""
    if recipe.halo and rows.step > 1:  # each row has a halo of its own
        on_host, counts = recipe.apply(rows)
        return cuda.swapped(up.send(on_host)), counts
    first = tuple(takewhile(lambda step: isinstance(step, _CALIBRATION), recipe.corrections))
    later = recipe.corrections[len(first) :]
    block, values = _attenuation(recipe, first, rows_needed(recipe, later, rows), up)
    for done, step in enumerate(later, start=1):
        block.wanted = rows_needed(recipe, later[done:], rows)
        values = corrected(step, block, values)
    if recipe.bin_columns > 1:
        (height, views, width), down = values.shape, min(recipe.bin_rows, len(rows))
        binned = cuda.empty((height // down, views, width // recipe.bin_columns), up.index)
        cuda.load().bin_pixels(values, down, recipe.bin_columns, binned)
        values = binned
    return values, block.total()


def _attenuation(
    recipe: Recipe, steps: tuple[Correction, ...], rows: range, up: Transfers
) -> tuple[Block, DeviceArray]:
    """After these first steps. A row with a dead or stuck pixel has them on the host instead."""
    module, index, own = cuda.load(), up.index, replace(recipe, corrections=steps)
    stored = recipe.frames.read_as_stored(rows, up.pinned)
    values, views = cuda.swapped(up.send_pinned(stored)), np.arange(len(stored))
    block = Block(np.empty(0), views, rows, rows, has_halo=True, axis=recipe.axis)
    if recipe.flats is not None:
        block.flats, block.darks = read_frames(recipe.flats, rows), read_frames(recipe.darks, rows)
    plain, odd = replace(block), cuda.table(np.zeros(len(rows)), index)
    if flat_field := own.correction(FlatField):
        module.flat_field(values, *(cuda.table(each, index) for each in flat_field.tables(block)))
    if skipping := own.correction(SkipViews):
        values, block.views = ViewMix.of(skipping.kept, 1.0, index)(values), skipping.kept
    if not steps:
        return block, values
    module.take_log(values, own.correction(TakeLog) is not None, odd)
    module.flag_constant_columns(values, odd)
    for place in np.flatnonzero(cuda.download(odd)).tolist():
        row = _row_of(plain, stored, place)
        for step in steps:
            step.apply(row)
        cuda.copy_into(values.narrow(0, place, 1), row.values)
        block.counts.update(row.counts)
    return block, values


def _row_of(block: Block, stored: Array, place: int) -> Block:
    one = slice(place, place + 1)
    row = Block(stored[:, one].astype(np.float32), block.views, block.rows[one], block.rows[one])
    if block.flats is not None:
        row.flats, row.darks = (
            each[:, one] if isinstance(each, np.ndarray) else each
            for each in (block.flats, block.darks)
        )
    return row
