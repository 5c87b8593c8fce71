"""One slice by FBP, to show beside the denoised one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._geometry.heights import corner_radius
from abba._geometry.trajectories import Helix
from abba._operators import projectors
from abba._reconstruct.planning.cone import Cutter
from abba._reconstruct.planning.grid import Grid
from abba._reconstruct.planning.helix import HelixCutter


@dataclass(frozen=True, eq=False)
class Comparison:
    slice: int
    fbp: Array  # with the Hann window
    removed: Array | None = None  # by the denoiser, once it has run


def fbp_slice(grid: Grid, engine: str, rows_of: Callable[[slice], Array], index: int) -> Array:
    """The slice with this index. `rows_of` gives some rows of the data, or a helix's views."""
    geometry = grid.geometry
    if geometry.ndim == 2:
        F = projectors(geometry, "filtered", engine, window="hann")[1]
        return np.asarray(F @ rows_of(slice(index, index + 1))[:, 0])[grid.crop]
    engine = "tiled" if engine == "tiled" else "native"
    plane = grid.crop[0].start + index
    kind = HelixCutter if isinstance(geometry, Helix) else Cutter
    cutter = kind(Grid(geometry, (0, 0, 0)), corner_radius(geometry), iterative=False)
    cut = cutter.cut(range(plane, plane + 1))
    F = projectors(cutter.grid_of(cut).geometry, "filtered", engine, window="hann")[1]
    image = F @ rows_of(slice(cut.rows.start, cut.rows.stop))
    return np.asarray(image[0][grid.crop[1:]])
