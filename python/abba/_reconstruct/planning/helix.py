"""Cuts a helical scan's volume into slabs. Each is solved from the views that see it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abba._checks import Shape
from abba._geometry.heights import height, heights_crossed
from abba._geometry.trajectories import Helix
from abba._reconstruct.planning.cone import Cut, Cutter

_THICKEST = 4  # heights of the detector; in a thicker slab, most views see nothing of a slice


@dataclass(frozen=True)
class HelixCutter(Cutter):
    """The `rows` of its cuts are views."""

    @property
    def _helix(self) -> Helix:
        assert isinstance(self.grid.geometry, Helix)
        return self.grid.geometry

    @cached_property
    def _reach(self) -> tuple[float, float]:
        return heights_crossed(self._helix, self.radius)

    @property
    def thickest(self) -> int:
        low, high = self._helix._window
        return math.ceil(_THICKEST * (high - low) / float(self._helix._spacing()[2]))

    def shape_of(self, cut: Cut) -> Shape:
        return (len(cut.rows), *self._helix.detectors)

    def _rows_seeing(self, first: int, stop: int) -> range:
        """Also the views that share a ray's weight with those, or the shares would change."""
        helix, (low, high) = self._helix, self._reach
        more = max(high - helix._window[1], helix._window[0] - low) + abs(helix._pitch) / 12
        bottom, top = height(helix, first - 1) - more, height(helix, stop) + more
        distance = np.maximum(bottom - helix._heights - high, helix._heights + low - top)
        seeing = np.flatnonzero(distance <= max(np.partition(distance, 2)[2], 0))
        return range(seeing[0], seeing[-1] + 1)

    def _crossed(self, rows: range) -> tuple[int, int]:
        helix = self._helix
        heights = np.sort(helix._heights[[rows[0], rows[-1]]]) + self._reach
        first, last = (heights - height(helix, 0)) / helix._spacing()[2]
        return math.floor(first), math.ceil(last) + 1

    def _rays_of(self, cut: Cut) -> dict[str, object]:
        return {"vectors": self._helix.vectors[cut.rows.start : cut.rows.stop]}
