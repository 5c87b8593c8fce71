"""A small copy of a scan, on which the solver treats noise as it does on the whole.

All lengths shrink by one factor but the pixels', and the views are thinned by it. The views then
fill the spectrum just as far, and the fan and the cone keep their angles.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._geometry.heights import corner_radius
from abba._geometry.trajectories import Helix, Trajectory
from abba._operators.native import NativeProjector
from abba._operators.sampling import Sampling, in_order_of_angle
from abba._per_row.shadows import field_of_view
from abba._reconstruct.planning.cone import Cutter
from abba._reconstruct.planning.grid import Grid
from abba._reconstruct.planning.helix import HelixCutter
from abba._reconstruct.planning.plan import Plan

_SLICE, _VOLUME = 128, 48  # the least pixels across a copy that is smaller than its scan
_FEWEST_VIEWS = 24
_ROD = 0.8  # of the field of view
_SLICES = 12  # of a volume that are solved for


class Miniature:
    """Its `plan` runs on the CPU, and has no regularization yet."""

    def __init__(self, whole: Plan) -> None:
        assert whole.field is not None
        geometry, sampling = whole.grid.geometry, Sampling(whole.grid.geometry)
        across = min(*geometry.image_shape[-2:], geometry.sinogram_shape[-1])
        by_size = across // (_SLICE if geometry.ndim == 2 else _VOLUME)
        self.factor = max(min(by_size, len(sampling.orbit.angles) // _FEWEST_VIEWS), 1)
        self._views = in_order_of_angle(geometry)[:: self.factor]
        # The variance of an image's noise goes as 1 / views.
        self.noise_scale = math.sqrt(len(self._views) / len(geometry.vectors))

        small = self._shrunk(geometry)
        grid, self._heights = Grid(small, (0,) * small.ndim), np.zeros(1)
        if small.ndim == 3:  # a slab at a quarter of the height stands for all
            first = max(small.image_shape[0] // 4 - _SLICES // 2, 0)
            kind = HelixCutter if isinstance(small, Helix) else Cutter
            cutter = kind(grid, min(corner_radius(small), sampling.far / self.factor), True)
            cut = cutter.cut(range(small.image_shape[0])[first : first + _SLICES])
            grid = cutter.grid_of(cut)
            self._heights = (np.array(cut.rows) + 0.5) / small.sinogram_shape[1]
        y, x = map(_places, geometry.image_shape[-2:], small.image_shape[-2:])
        engine = whole.settings.engine
        is_own = engine == "fourier" and small.ndim == 2
        engine = engine if is_own or (whole.settings.on_cpu and engine != "tiled") else "native"
        self.plan = replace(
            whole,
            settings=replace(whole.settings, device="cpu", engine=engine),
            grid=grid,
            field=replace(whole.field, support=whole.field.support[y][:, x], cut_off=False),
            division=replace(whole.division, bytes=0, cutter=None),
        )

    def data(self, rows: Array) -> Array:
        """Its sinogram, from (views, rows, columns) that are spread over the scan's height."""
        if isinstance(self.plan.grid.geometry, Trajectory):
            return self._of_a_rod(float(np.sqrt(np.mean(np.square(rows)))) / self.factor)
        columns = self.plan.grid.geometry.sinogram_shape[-1]
        starts = np.arange(columns) * rows.shape[2] // columns
        widths = np.diff(starts, append=rows.shape[2])
        binned = np.add.reduceat(rows[self._views], starts, axis=2, dtype=float) / widths
        place = np.clip(self._heights * rows.shape[1] - 0.5, 0, rows.shape[1] - 1)
        below, above, share = place.astype(int), np.ceil(place).astype(int), place[:, None] % 1
        data = (1 - share) * binned[:, below] + share * binned[:, above]
        return np.asarray(data / self.factor).reshape(self.plan.grid.geometry.sinogram_shape)

    def _of_a_rod(self, typical: float) -> Array:
        """The sinogram of a rod, with this typical value. It stands in where rows are no slices."""
        geometry = self.plan.grid.geometry
        rod = field_of_view(geometry, _ROD * Sampling(geometry).radius)
        image = np.broadcast_to(rod, geometry.image_shape).astype(np.float32, "C")
        data = NativeProjector(geometry, "forward") @ image
        return np.asarray(data * typical / (np.sqrt(np.mean(np.square(data))) or 1), float)

    def _shrunk(self, geometry: Geometry) -> Geometry:
        def sizes(shape: tuple[int, ...], across: int) -> tuple[int, ...]:
            # An odd count stays odd, so that slices and rows lie as they did against each other.
            upright = (
                max(round(n / self.factor), min(n, _SLICES)) // 2 * 2 + n % 2
                for n in shape[:-across]
            )
            return (*upright, *(round(n / self.factor) for n in shape[-across:]))

        parts = geometry.vectors[self._views].reshape(len(self._views), -1, geometry.ndim)
        parts[:, 0 if geometry.divergent else 1 : 2] /= self.factor
        detectors = sizes(geometry.sinogram_shape[1:], 1)
        middle = numbers("image_center", geometry.image_center, geometry.ndim)
        kind = geometry._kind if isinstance(geometry, Trajectory) else Geometry
        return kind(
            parts.reshape(len(parts), -1),
            divergent=geometry.divergent,
            detectors=(detectors[0], detectors[1]) if geometry.ndim == 3 else detectors[0],
            image_shape=sizes(geometry.image_shape, 2),
            pixel_size=geometry.pixel_size,
            image_center=tuple(at / self.factor for at in middle),
        )


def _places(size: int, count: int) -> Array:
    """The middles of `count` equal parts of `size` pixels."""
    return np.asarray((2 * np.arange(count) + 1) * size // (2 * count))
