"""The rows between a detector's modules. They hold one value, a mark, in every frame."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._per_row.marks import is_a_mark, marked_columns
from abba._statistics import runs_of

_WIDEST = 1 / 4  # of the detector; a wider constant stretch is air, or clipped


def marked_rows(frames: Array) -> list[range]:
    """The runs of rows that are marked from end to end, among (a few views, all rows, columns)."""
    same = (frames == frames[0, :, :1]).all(axis=(0, 2))
    found = []
    for run in runs_of(np.flatnonzero(same)):
        inside = run[0] > 0 and run[-1] < len(same) - 1 and len(run) < _WIDEST * len(same)
        if inside and is_a_mark(frames[0, run, 0], frames[:, [run[0] - 1, run[-1] + 1]]):
            found.append(range(run[0], run[-1] + 1))
    return found


def without_marks(sample: Array) -> Array:
    """The (views, rows, columns) without the rows and columns that have a mark in them."""
    constant = (sample == sample[0, :, :1]).all(axis=(0, 2))
    for row in np.flatnonzero(constant) if not constant.all() else ():
        constant[row] = is_a_mark(sample[0, row], sample[:: len(sample) // 8 + 1, ~constant])
    sample = sample[:, ~constant] if constant.any() and not constant.all() else sample
    marked = np.any([marked_columns(row) for row in sample.swapaxes(0, 1)], axis=0)
    return sample[..., ~marked] if marked.any() else sample
