"""The frames of a time series."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry


@dataclass(frozen=True)
class Timeline:
    geometries: tuple[Geometry, ...]
    depth: int | None = None  # the rows of a frame, if it is a stack of slices
    as_rows: bool = False  # the frames are read as a stack's rows, and not one after another

    def split(self, values: Array, frames: range) -> list[Array]:
        """From what a reader gives for these frames to (views, rows, columns) for each."""
        if self.as_rows:
            return list(values.swapaxes(0, 1)[:, :, None])
        return np.split(values, np.cumsum([len(self.geometries[f].vectors) for f in frames])[:-1])
