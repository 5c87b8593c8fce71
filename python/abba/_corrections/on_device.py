"""The corrections that were decided on, for rows that are on a GPU.

A step without a twin here takes its rows to the host and back.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._corrections import metal, paganin
from abba._corrections.align import Align
from abba._corrections.beam import LevelBeam
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._corrections.curved import Flatten
from abba._corrections.gaps import FillRows
from abba._corrections.hardening import UndoHardening
from abba._corrections.per_sinogram import SinogramCorrection
from abba._corrections.phase import RetrievePhase
from abba._corrections.rings import RemoveRings, narrow_stripes
from abba._corrections.roll import Straighten
from abba._corrections.scatter import RemoveScatter, tangent_for
from abba._corrections.shifts import UndoShifts
from abba._device import cuda
from abba._device.mixing import COLUMNS, ROWS, Mix
from abba._device.sinograms import DeviceSinograms

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


def corrected(step: Correction, block: Block, values: DeviceArray) -> DeviceArray:
    """The block's wanted rows after this step. Its values are these (rows, views, columns)."""
    twin = next((_TWINS[kind] for kind in type(step).__mro__ if kind in _TWINS), _on_the_host)
    values = twin(step, block, values) if step.changes_values else _counted(step, block, values)
    if values.shape[0] != len(block.wanted):
        values = values.narrow(0, block.rows.index(block.wanted[0]), len(block.wanted))
    block.rows = block.wanted
    return values


def _counted(step: Correction, block: Block, values: DeviceArray) -> DeviceArray:
    step.apply(block)
    return values


def _on_the_host(step: Correction, block: Block, values: DeviceArray) -> DeviceArray:
    block.values = cuda.download(values).swapaxes(0, 1)
    step.apply(block)
    block.crop()
    return cuda.table(block.values.swapaxes(0, 1), values.device)


def _level_beam(step: LevelBeam, block: Block, values: DeviceArray) -> DeviceArray:
    if step.offsets is None:
        return _on_the_host(step, block, values)
    cuda.load().subtract(values, cuda.table(step.offsets[None, :, None], values.device))
    return values


def _each_sinogram(step: SinogramCorrection, block: Block, values: DeviceArray) -> DeviceArray:
    """The searches run on the host, on what they ask the GPU for."""
    if step.order is not None:
        values = Mix.of(step.order, 1.0, values.device)(values)
    step.apply_to(DeviceSinograms(values), block)
    if step.order is not None:
        values = Mix.of(np.argsort(step.order), 1.0, values.device)(values)
    return values


def _resampled(
    values: DeviceArray, axis: int, shifts: Array, lanczos: bool, block: Block | None = None
) -> DeviceArray:
    """Each value from `shifts` further on. With a `block`, only its wanted rows."""
    rows, first = values.shape[0], 0
    if block is not None:
        rows, first = len(block.wanted), block.rows.index(block.wanted[0])
    out = cuda.empty((rows, *values.shape[1:]), values.device)
    cuda.load().resample(values, axis, cuda.table(shifts + first, values.device), lanczos, out)
    return out


def _align(step: Align, block: Block, values: DeviceArray) -> DeviceArray:
    across, down = step.shifts[block.views].T[:, None, :, None]
    values = _resampled(values, ROWS, down, True, block) if down.any() else values
    return _resampled(values, COLUMNS, across, True) if across.any() else values


def _undo_shifts(step: UndoShifts, block: Block, values: DeviceArray) -> DeviceArray:
    across, down = -step.shifts[block.views].T[:, None, :, None]
    values = _resampled(values, COLUMNS, across, True) if across.any() else values
    return _resampled(values, ROWS, down, False, block) if down.any() else values


def _straighten(step: Straighten, block: Block, values: DeviceArray) -> DeviceArray:
    across = step.axis.slope * (np.array(block.rows) - step.axis.pivot)
    values = _resampled(values, COLUMNS, across[:, None, None], True)
    if not step.halo:
        return values
    return _resampled(values, ROWS, step.rise[None, None], False, block)


def _retrieve_phase(step: RetrievePhase, block: Block, values: DeviceArray) -> DeviceArray:
    first = block.rows.index(block.wanted[0])
    frames = cuda.swapped(values)
    wanted = slice(first, first + len(block.wanted))
    return cuda.swapped(paganin.filtered_on_device(frames, step.lengths, wanted))


def _undo_hardening(step: UndoHardening, block: Block, values: DeviceArray) -> DeviceArray:
    cuda.load().polynomial(values, cuda.table(np.array(step.coefficients), values.device))
    return values


def _remove_scatter(step: RemoveScatter, block: Block, values: DeviceArray) -> DeviceArray:
    if step.share:
        cuda.load().remove_scatter(values, step.share, *tangent_for(step.share))
    return values


def _undo_metal(step: metal.UndoMetal, block: Block, values: DeviceArray) -> DeviceArray:
    module, index = cuda.load(), values.device
    if (found := step.shadow_in(block, values.shape[2])) is None:
        return values
    coarse, rows, columns = found
    reached = np.flatnonzero((rows > 0) & (rows < coarse.shape[1] - 1))
    if not len(reached):
        return values
    behind = values.narrow(0, reached[0], len(reached))
    shadow = Mix.linear(rows[reached], index, ROWS)(cuda.table(coarse.swapaxes(0, 1), index))
    shadow = Mix.linear(columns, index, COLUMNS)(shadow)
    *terms, linear = step.weights
    if step.starved is None:
        module.add_metal_terms(behind, shadow, *terms)
        return values
    doubts, corrected = (cuda.empty(behind.shape, index) for _ in range(2))
    module.doubt_rays(behind, shadow, step.starved, metal.FADE, doubts)
    corrected.assign(behind)
    module.add_metal_terms(corrected, shadow, *terms)
    module.bridge_rays(corrected, shadow, linear, doubts, behind)
    return values


def _remove_rings(step: RemoveRings, block: Block, values: DeviceArray) -> DeviceArray:
    sinograms, views = DeviceSinograms(values), values.shape[1]
    [means] = sinograms.mixed([(np.arange(views)[None], 1 / views)])
    sinograms.subtract(narrow_stripes(means[0]))
    return values


def _fill_rows(step: FillRows, block: Block, values: DeviceArray) -> DeviceArray:
    for place, first, second, share in step.fillings(block.rows):
        between = Mix.of(
            np.array([[first, second]]), np.array([1 - share, share]), values.device, ROWS
        )
        between(values, values.narrow(0, place, 1))
    return values


def _flatten(step: Flatten, block: Block, values: DeviceArray) -> DeviceArray:
    taps, weights = step.column_taps(values.shape[2])
    values, block.one_count = Mix.of(taps.T, weights.T, values.device, COLUMNS)(values), None
    if step.level is None:
        return values
    own = np.array([*map(block.rows.index, block.wanted)])[:, None]
    return _resampled(values, ROWS, (step.row_places(block) - own)[:, None], True, block)


_TWINS: dict[type, Callable[[Any, Block, DeviceArray], DeviceArray]] = {
    LevelBeam: _level_beam,
    SinogramCorrection: _each_sinogram,
    UndoShifts: _undo_shifts,
    Align: _align,
    Straighten: _straighten,
    RetrievePhase: _retrieve_phase,
    UndoHardening: _undo_hardening,
    RemoveScatter: _remove_scatter,
    metal.UndoMetal: _undo_metal,
    RemoveRings: _remove_rings,
    FillRows: _fill_rows,
    Flatten: _flatten,
}
