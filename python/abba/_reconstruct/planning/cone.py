"""Cuts a cone-beam volume into overlapping slabs along the axis.

A slab's slices are seen by some of the detector's rows. Their rays cross further slices, which are
solved for with the slab and then dropped.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba._blocks import widened
from abba._checks import Shape
from abba._geometry.heights import height, of_slices, rows_seeing
from abba._geometry.some_rows import SomeRows
from abba._reconstruct.planning.grid import Grid

_GUARD = 3  # slices on either side, in which the errors at a slab's ends die down


@dataclass(frozen=True)
class Cut:
    rows: range  # of the detector
    planes: range  # of the padded grid, that are solved for
    kept: range  # of those, in the same count


@dataclass(frozen=True)
class Cutter:
    grid: Grid
    radius: float  # within which the object lies
    iterative: bool  # FBP needs no slices beyond those that are kept
    halo: int = 0  # slices on either side of a slab that are kept too, for the denoiser
    middle_row: float | None = None  # that sets FBP's weights in every slab, in place of its own

    @property
    def thickest(self) -> int:
        """The most slices that a slab should have, however much memory there is."""
        return self.grid.geometry.image_shape[0]

    def shape_of(self, cut: Cut) -> Shape:
        """The shape of the data that this cut is solved from."""
        views, _, columns = self.grid.geometry.sinogram_shape
        return views, len(cut.rows), columns

    def with_halo(self, slices: range) -> range:
        count = self.grid.geometry.image_shape[0] - 2 * self.grid.pad[0]
        return widened(slices, self.halo, range(count))

    def cut(self, slices: range) -> Cut:
        """The rows and the planes from which these slices of the image are solved."""
        slices = self.with_halo(slices)
        geometry, pad = self.grid.geometry, self.grid.pad[0]
        kept = range(slices.start + pad, slices.stop + pad)
        guard = _GUARD if self.iterative else 0
        rows = self._rows_seeing(kept.start - guard, kept.stop + guard)
        if not self.iterative:
            return Cut(rows, kept, kept)
        low, high = self._crossed(rows)
        first, last = (
            max(min(low, kept.start), 0),
            min(max(high, kept.stop), geometry.image_shape[0]),
        )
        return Cut(rows, range(first, last), kept)

    def _rows_seeing(self, first: int, stop: int) -> range:
        return rows_seeing(self.grid.geometry, first, stop, self.radius)

    def _crossed(self, rows: range) -> tuple[int, int]:
        geometry = self.grid.geometry
        origin, direction = (each[:: len(each) // 64 + 1] for each in geometry._rays())
        columns = np.linspace(0, geometry.sinogram_shape[2] - 1, 5)
        at = np.array([[1, column, row] for column in columns for row in (rows[0], rows[-1])])
        points, rays = at @ origin, at @ direction
        rays = rays / np.linalg.norm(rays[..., :2], axis=2, keepdims=True)
        nearest = -np.sum(points[..., :2] * rays[..., :2], axis=2)
        heights = [
            points[..., 2] + rays[..., 2] * (nearest + side * self.radius) for side in (-1, 1)
        ]
        planes = (np.array(heights) - height(geometry, 0)) / geometry._spacing()[2]
        return math.floor(planes.min()), math.ceil(planes.max()) + 1

    def _rays_of(self, cut: Cut) -> dict[str, object]:
        """The keywords of `Geometry` that differ for its data."""
        geometry = self.grid.geometry
        _, rows, columns = geometry.sinogram_shape
        vectors = geometry.vectors.copy()
        vectors[:, 3:6] += (cut.rows[0] + cut.rows[-1] - (rows - 1)) / 2 * vectors[:, 9:]
        return {"vectors": vectors, "detectors": (len(cut.rows), columns)}

    def grid_of(self, cut: Cut) -> Grid:
        part = of_slices(self.grid.geometry, cut.planes).replace(**self._rays_of(cut))
        if self.middle_row is not None:
            part = SomeRows(**part._given, middle_row=self.middle_row - cut.rows.start)
        first = cut.kept.start - cut.planes.start
        return replace(self.grid, geometry=part, kept=range(first, first + len(cut.kept)))
