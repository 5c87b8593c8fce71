"""What the searches for stripes share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba import _core
from abba._checks import Array

# cpp/rows/stripes.hpp gives the reason for each.
CLEAR, NEAR_AXIS, FEWEST, ALONE, NOISY = (
    _core.stripe_constants[name] for name in ("clear", "near_axis", "fewest", "alone", "noisy")
)


@dataclass(frozen=True)
class Row:
    """What is known of the row that is searched."""

    peak: float  # the range of its attenuation
    center: float | None
    center_is_sure: bool  # otherwise a mirror image may be missed
    fringed: bool = False  # by phase contrast; a fringe that lingers is just like a partial stripe


def beside(values: Array, distances: tuple[int, ...]) -> Array:
    """The values this far to the left and to the right, along a new first axis."""
    index, last = np.arange(values.shape[-1]), values.shape[-1] - 1
    places = [last - abs(last - abs(index + side * d)) for side in (-1, 1) for d in distances]
    return np.array([values[..., place] for place in places])
