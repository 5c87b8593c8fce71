"""A recipe on a GPU. The counts go up as they are stored, and the attenuation stays there."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from abba._corrections.attenuation import TakeLog
from abba._corrections.block import Block, Counts
from abba._corrections.calibration import FirstSteps
from abba._corrections.flat_field import FlatField
from abba._corrections.on_device import corrected
from abba._corrections.views import SkipViews
from abba._device import cuda
from abba._device.mixing import Mix
from abba._device.transfers import Transfers
from abba._scans.recipe import Recipe, rows_needed

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


def apply_on_device(recipe: Recipe, rows: range, up: Transfers) -> tuple[DeviceArray, Counts]:
    """Read these rows and correct them on a GPU, where they stay as (rows, views, columns)."""
    if recipe.halo and rows.step > 1:  # each row has a halo of its own
        on_host, counts = recipe.apply(rows)
        return cuda.swapped(up.send(on_host)), counts
    first = FirstSteps.of(recipe.corrections)
    later = recipe.corrections[len(first.steps) :]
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
    recipe: Recipe, first: FirstSteps, rows: range, up: Transfers
) -> tuple[Block, DeviceArray]:
    """The block after its first steps, and its values. The odd rows take those on the host."""
    module, index = cuda.load(), up.index
    stored = recipe.block_of(recipe.frames.read_as_stored(rows, up.pinned), rows)
    block, values = replace(stored, has_halo=True), cuda.swapped(up.send_pinned(stored.values))
    if skipping := first.find(SkipViews):
        values, block.views = Mix.of(skipping.kept, 1.0, index)(values), skipping.kept
    if flat_field := first.find(FlatField):
        module.flat_field(values, *(cuda.table(each, index) for each in flat_field.tables(block)))
    is_odd = cuda.empty((len(rows),), index)
    module.take_log(values, first.find(TakeLog) is not None, is_odd)
    for place in first.odd_rows(stored, cuda.download(is_odd)):
        cuda.copy_into(values.narrow(0, place, 1), first.one_by_one(stored, place, block))
    block.values = np.empty(0)  # so that its pinned memory can be used again
    return block, values
