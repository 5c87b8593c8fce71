"""Frames in which the rotation axis is horizontal.

Turning moves nothing along the axis. So the sum of each line across the axis stays the same from
view to view, while those of the lines along it change.
"""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._findings import Finding, Kind
from abba._statistics import coarse

FEWEST_ROWS = 16  # with fewer, the frames show no direction
_STEADIER = 8.0  # times; an object that leaves the detector changes both kinds of sum alike
_MOVING = 0.002  # of the changes' power; random changes of so many pixels give less by chance

SIDEWAYS = Kind(
    "axis-horizontal",
    "the object moves up and down in the frames, so the rotation axis looks horizontal; {remedy}",
    "pass --axes {axes}",
    "serious",
)


def find_sideways(frames: Array, swapped_axes: str) -> list[Finding]:
    """Warn if these few (views, rows, columns) of attenuation show an axis that is horizontal."""
    values = coarse(coarse(frames, 64).swapaxes(1, 2), 64).swapaxes(1, 2)
    changes = values - values.mean(axis=0)
    changes -= changes.mean(axis=(1, 2), keepdims=True)  # which a flickering beam shifts
    # Noise adds the same to both of these, and to the power of a single pixel.
    of_rows, of_columns = (np.mean(changes.sum(a) ** 2) / changes.shape[a] for a in (2, 1))
    moving = of_rows / changes.shape[2] > _MOVING * np.mean(changes**2)
    return [SIDEWAYS(axes=swapped_axes)] if moving and of_rows > _STEADIER * of_columns else []
