"""The columns between a detector's modules. They hold one value, a mark, in every frame."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._statistics import runs_of

_FEWEST = 8  # views; in fewer, a pixel may be constant by chance
_BEYOND = 1.05  # times the brightest reading beside it; a saturated patch has such readings
_WIDEST = 1 / 4  # of the detector; a wider constant stretch is air, or clipped


def marked_columns(sinogram: Array) -> Array:
    """A mask of the columns that hold a value which those beside them never come near."""
    marked = np.zeros(sinogram.shape[1], bool)
    if len(sinogram) < _FEWEST or not (same := sinogram[0] == sinogram[-1]).any():
        return marked
    same[same] = (sinogram[:, same] == sinogram[0, same]).all(axis=0)
    for run in runs_of(np.flatnonzero(same)):
        sides = [at for at in (run[0] - 1, run[-1] + 1) if 0 <= at < len(marked)]
        if len(run) < _WIDEST * len(marked):
            marked[run] = is_a_mark(sinogram[0, run], sinogram[:, sides])
    return marked


def is_a_mark(values: Array, beside: Array) -> bool:
    """Whether these constants are one value, beyond all that the counts beside them reach."""
    mark, others = float(values[0]), beside[np.isfinite(beside) & (beside != values[0])]
    if np.ptp(values) or len(others) < beside.size / 2:
        return False
    low, high = np.percentile(others, [1, 99])
    return bool(mark > _BEYOND * high > 0 or mark <= 0 < low)
