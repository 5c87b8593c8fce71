"""The few rows, and the turn of a helix, that stand for a whole scan."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._geometry.trajectories import views_per_turn

SAMPLE_ROWS = 8  # enough for a line through their centres, and quick to read
_PLACES = 9  # along the scan, at which the object is looked for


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


def fullest_turn(turned: Array, lines: Callable[[list[int]], Array]) -> range:
    """The views of the turn that shows most. `lines` gives these views' middle rows."""
    count = views_per_turn(turned)
    middles = np.linspace(count // 2, len(turned) - count + count // 2, _PLACES).astype(int)
    middles = np.unique(middles.clip(0, len(turned) - 1))
    detail = np.nan_to_num(lines(middles.tolist()), posinf=0, neginf=0).std(axis=-1)
    first = int(middles[detail.argmax()]) - count // 2
    return range(first, first + count)
