"""The kernels between a scan's counts and its corrected rows, each beside its twin on the CPU."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from abba import _core
from abba._checks import Array
from abba._corrections.align import Align
from abba._corrections.beam import LevelBeam
from abba._corrections.binning import mean_of_blocks
from abba._corrections.block import Axis, Block
from abba._corrections.contract import Correction
from abba._corrections.curved import Flatten
from abba._corrections.gaps import FillRows
from abba._corrections.hardening import UndoHardening
from abba._corrections.hits import RemoveHits
from abba._corrections.metal import Metal, UndoMetal
from abba._corrections.on_device import corrected
from abba._corrections.phase import RetrievePhase
from abba._corrections.rings import RemoveRings
from abba._corrections.roll import Straighten
from abba._corrections.scatter import RemoveScatter
from abba._corrections.shifts import UndoShifts
from abba._corrections.stripes import RemoveStripes
from abba._device import cuda
from abba._device.transfers import Transfers
from abba._geometry.rig import Box, Rig
from abba._metrics import rre
from abba._selftest.sizes import PHOTONS, Size, noise
from abba._selftest.verdicts import Check, largest_difference, worst


def checks(size: Size, index: int) -> Iterator[Check]:
    views, rows, columns = size.data_shape
    middle, shifts = (columns - 1) / 2, noise((views, 2), 0.7).astype(float)
    steps: dict[str, Correction] = {
        "beam's changes": LevelBeam(noise((views,), 0.1)),
        "hardening": UndoHardening((1, 0.3, -0.02)),
        "scatter": RemoveScatter(0.15),
        "metal": _metal(size, starved=None),
        "sample's motion": Align(shifts),
        "detector's shifts": UndoShifts(shifts),
        "roll": Straighten(Axis(middle, rows / 2, 0.05), columns),
        "curved detector": Flatten(middle, 0.5 / columns, range(columns), 1.0, rows / 2, rows),
    }
    yield Check("flats and log", partial(_flats_and_log, size, index))
    yield Check("binning", partial(_binning, size, index))
    for name, step in steps.items():
        yield Check(name, partial(_step, step, size, index))
    # Rounding moves the end of a rare bridge by one ray, so this one is judged by the norm.
    yield Check("starved rays", partial(_step, _metal(size, 1.3), size, index, measure=rre))
    phase = RetrievePhase((0.5, 2.0))
    yield Check("phase retrieval", partial(_step, phase, size, index, _with_stripes))
    gap = FillRows((range(1, 3),))
    yield Check("rows between modules", partial(_step, gap, size, index, _with_stripes))
    yield Check("hits", partial(_step, RemoveHits(None, False), size, index, _with_hits))
    yield Check("stripes", partial(_step, RemoveStripes(None), size, index, _with_stripes))
    yield Check("narrow rings", partial(_step, RemoveRings(), size, index, _with_stripes))


def _flats_and_log(size: Size, index: int) -> float:
    """From counts that go up as they are stored, with one dead pixel and one that is stuck."""
    module, (views, rows, columns) = cuda.load(), size.data_shape
    flats = PHOTONS * (1 + noise((2, rows, columns), 0.02))
    flats[1, 1] = flats[0, 1]
    dark, places = 100 + noise((rows, columns), 3), np.linspace(0, 1, views, dtype=np.float32)
    counts = (np.exp(-size.attenuation) * flats[0] + dark).astype(np.uint16)
    counts[:, 1, 7], counts[3, 2, 9] = 900, 0
    twin = np.empty(counts.shape, np.float32)
    odd_rows = _core.calibrate(counts, (flats, dark, places), True, twin)

    values, is_odd = cuda.swapped(Transfers(index).send(counts)), cuda.empty((rows,), index)
    module.flat_field(values, *(cuda.table(each, index) for each in (flats, dark, places)))
    module.take_log(values, True, is_odd)
    ours = cuda.download(values).swapaxes(0, 1)
    ours[3, 2, 9], twin[3, 2, 9] = np.isnan(ours[3, 2, 9]), np.isnan(twin[3, 2, 9])
    return worst(largest_difference(ours, twin), abs(cuda.download(is_odd) - odd_rows).max())


def _binning(size: Size, index: int) -> float:
    views, rows, columns = size.data_shape
    binned = cuda.empty((rows // 2, views, columns // 3), index)
    cuda.load().bin_pixels(cuda.swapped(cuda.table(size.attenuation, index)), 2, 3, binned)
    twin = mean_of_blocks(size.attenuation, 2, 3)
    return largest_difference(cuda.download(binned).swapaxes(0, 1), twin)


def _step(
    step: Correction,
    size: Size,
    index: int,
    spoiled: Callable[[Array], Array] = np.asarray,
    measure: Callable[[Array, Array], float] = largest_difference,
) -> float:
    views, rows, columns = size.data_shape
    given = spoiled(size.attenuation)
    axis = Axis((columns - 1) / 2)
    ours = Block(given, np.arange(views), range(rows), range(rows), has_halo=True, axis=axis)
    twin = ours.copy()
    step.apply(twin)
    if largest_difference(given, twin.values) < 0.01:
        raise ValueError("the correction changes too little of these data to be checked")
    values = corrected(step, ours, cuda.swapped(cuda.table(given, index)))
    return measure(cuda.download(values).swapaxes(0, 1), twin.values)


def _with_hits(attenuation: Array) -> Array:
    spoiled = attenuation.copy()
    spoiled[2::17, :, 8:-8:13] = -1
    return spoiled


def _with_stripes(attenuation: Array) -> Array:
    """One column is off in all views, and another is noisy."""
    spoiled, (views, rows, columns) = attenuation.copy(), attenuation.shape
    spoiled[..., columns // 9] += 0.3
    spoiled[..., columns * 3 // 5] += noise((views, rows), 0.5)
    return spoiled


def _metal(size: Size, starved: float | None) -> UndoMetal:
    """A pin off the axis, on a grid of about 24 columns."""
    _, rows, columns = size.data_shape
    across = columns // 22
    down = min(across, rows // 3)
    detector = rows // down, columns // across
    box = Box(range(1, detector[0]), (4, 4), (0.0, 3.0))
    voxels = np.full((len(box.slices), *box.shape), 100, np.uint8)
    metal = Metal(Rig(0.0, (detector[1] - 1) / 2), detector, box, voxels, 0.002)
    weights = 0.2, 0.3, -0.1, 0.4
    return UndoMetal(metal, size.angles, (down - 1) / 2, down, across, starved, weights)
