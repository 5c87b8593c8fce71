"""The windows of slices in which a stack is iterated, and the memory that they take.

Total variation and the denoiser join each slice to its neighbours. So a window is solved with an
overlap at each end, which is then dropped. Windows begin at multiples of their length, wherever the
slabs do, so the image does not depend on the slabs.
"""

from __future__ import annotations

import math

from abba._blocks import widened
from abba._geometry import Geometry

OVERLAP = 4  # slices
LENGTHS = (32, 16, 8, 4, 2)  # the slices that are kept of a window; the longest that fits is taken
_IMAGES = 15  # that are held for each slice: the solver's, the prior's and the denoiser's
_SINOGRAMS = 7  # likewise


def window_of(row: int, length: int, rows: range) -> range:
    """The rows that are kept of the window which gives this row."""
    return rows[row // length * length :][:length]


def rows_solved(kept: range, length: int, rows: range) -> range:
    """All rows that are solved for in the windows which give these rows."""
    first, last = (window_of(row, length, rows) for row in (kept[0], kept[-1]))
    return widened(range(first.start, last.stop), OVERLAP, rows)


def window_bytes(geometry: Geometry, length: int, rows: int, itemsize: int) -> int:
    """The memory that the solve of one window takes."""
    pixels, data = math.prod(geometry.image_shape), math.prod(geometry.sinogram_shape)
    return min(length + 2 * OVERLAP, rows) * itemsize * (_IMAGES * pixels + _SINOGRAMS * data)
