"""Finding the rotation axis."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._diagnose.opposites import Match, best_match
from abba._geometry import Geometry
from abba._geometry.circular import Circular

SAMPLE_ROWS = 8  # enough for a line through their centres, and quick to read
GOOD_MATCH = 0.3  # misfit; unrelated views reach less by chance only if they are nearly featureless


def spread(rows: range, most: int = 0) -> range:
    """A few of these rows, evenly spaced."""
    step = -(-len(rows) // (most or SAMPLE_ROWS))
    return rows[(len(rows) - 1) % step // 2 :: step]


def sample_of(data: Array) -> Array:
    """A few rows, (views, rows, columns)."""
    stack = data.reshape(len(data), -1, data.shape[-1])
    rows = spread(range(stack.shape[1]))
    return stack[:, rows.start : rows.stop : rows.step]


def planar_rows(data: Array, geometry: Geometry) -> Array:
    """A few rows, (views, rows, columns): for a cone beam, those level with the source."""
    stack = data.reshape(len(data), -1, data.shape[-1])
    rows = spread(range(stack.shape[1]))
    if geometry.ndim == 3:
        level = int(
            np.clip(
                round(getattr(geometry, "center_row", stack.shape[1] / 2)), 0, stack.shape[1] - 1
            )
        )
        rows = range(max(level - 2, 0), level + 3)
    return stack[:, rows.start : rows.stop : rows.step]


def fan_of(geometry: Circular) -> float:
    """The angle between neighbouring rays at the axis."""
    if not geometry.divergent:
        return 0.0
    distance = geometry._given["source_origin"] * geometry.magnification
    return float(np.ravel(geometry.detector_spacing)[-1] / distance)


def match(
    rows: Array, geometry: Circular, speed: float = 1, from_start: bool = True
) -> Match | None:
    """Of opposite rays, if the angles were `speed` times what the geometry says."""
    fan = fan_of(geometry)
    found = best_match(rows, geometry.angles * speed, fan, geometry.center, from_start)
    if found and fan and abs(found.center - geometry.center) > 2:
        found = best_match(rows, geometry.angles * speed, fan, found.center, from_start)
    return found
