"""What the searches for stripes share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array

CLEAR = 5.0  # deviations; among thousands of columns, noise reaches four
FAINTEST = 0.005  # of the peak attenuation; a fainter single stripe draws no visible ring
NEAR_AXIS = 3.0  # columns, within which a stripe cannot be told from a wire


@dataclass(frozen=True)
class Row:
    """What is known of the row that is searched."""

    peak: float  # the range of its attenuation
    center: float | None
    center_is_sure: bool  # otherwise a mirror image may be missed
    fringed: bool = False  # by phase contrast; a fringe that lingers is just like a partial stripe


def middle_mean(values: Array) -> Array:
    """The mean of each column's middle half: nearly as robust as the median, and less noisy."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    return np.asarray(ordered[:, len(values) // 4 : len(values) - len(values) // 4].mean(axis=1))


def beside(values: Array, distances: tuple[int, ...]) -> Array:
    """The values this far to the left and to the right, along a new first axis."""
    index, last = np.arange(values.shape[-1]), values.shape[-1] - 1
    places = [last - abs(last - abs(index + side * d)) for side in (-1, 1) for d in distances]
    return np.array([values[..., place] for place in places])
