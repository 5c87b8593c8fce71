"""The filtered back projector of engine="tiled", for a cone beam whose source runs on a circle."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from abba import _core
from abba._blocks import zeros
from abba._checks import Array
from abba._geometry import Geometry
from abba._geometry.heights import corner_radius
from abba._operators.base import Projector
from abba._operators.filtered import FilteredProjector
from abba._operators.native import NativeProjector
from abba._operators.ramp import RampFilter
from abba._operators.redundancy import TURN, Orbit

_SOURCES = 4.0  # per voxel of a tile's side; with fewer, its corners are blurred and streaked
_SAMPLES_PER_VIEW = 5.0  # what a view costs a voxel, times the tile's side; a source costs 1
_ON_THE_CIRCLE = 0.01  # voxels, by which a source may miss it
_FARTHEST = 0.7  # of the source's distance, that a voxel may have from the axis
_FEWEST_VIEWS = 300  # with fewer, the direct kernel is about as fast
FEWEST_ACROSS = 192  # voxels; a smaller volume takes little time either way
_FINEST_COLUMNS = 0.8  # voxels; a tile's planes would alias finer ones


def suits(geometry: Geometry) -> bool:
    if geometry.ndim != 3 or not geometry.divergent:
        return False
    orbit, (x, y, z) = Orbit(geometry), geometry._spacing()
    wobble = max(np.ptp(orbit.radius) / min(x, y), np.ptp(orbit.origin[:, 0, 2]) / z)
    return bool(
        wobble < _ON_THE_CIRCLE and corner_radius(geometry) < _FARTHEST * orbit.radius[0, 0]
    )


def is_faster(geometry: Geometry) -> bool:
    """Than the direct kernel, where it is as accurate too."""
    if min(geometry.image_shape[-2:]) < FEWEST_ACROSS or not suits(geometry):
        return False
    orbit, (x, y, _) = Orbit(geometry), geometry._spacing()
    column = abs(np.diff(orbit.offsets(np.arange(orbit.columns)))).max(initial=0)
    matched = math.isclose(x, y, rel_tol=0.1) and column > _FINEST_COLUMNS * x
    return bool(matched and len(orbit.angles) >= _FEWEST_VIEWS)


def check(geometry: Geometry) -> None:
    if not suits(geometry):
        raise ValueError(
            "engine='tiled' needs a cone beam whose source runs on a circle about the z axis, well "
            "clear of the volume; use engine='native'"
        )


def _side(views: int, across: int) -> int:
    """Of a tile. Wider ones take less work for each view, and more for each of their sources."""
    return min(max(round(math.sqrt(_SAMPLES_PER_VIEW * views / _SOURCES)), 8), across // 4 + 1)


def whole_tiles(geometry: Geometry, rows: slice, columns: slice) -> tuple[slice, slice]:
    """A part of the image around these rows and columns that is cut into the very same tiles."""
    views, (height, width) = len(geometry.vectors), geometry.image_shape[1:]
    side = _side(views, max(height, width))

    def aligned(part: slice, size: int, more: int) -> slice:
        first, stop = part.start // side - more, -(-part.stop // side) + more
        return slice(max(first * side, 0), min(stop * side, size))

    for more in itertools.count():
        parts = aligned(rows, height, more), aligned(columns, width, more)
        if _side(views, max(part.stop - part.start for part in parts)) == side:
            break
    return parts


class TiledFilteredProjector(FilteredProjector):
    """It filters the views straight into the layout that the tiles read."""

    def __init__(self, ramp: RampFilter, support: Array | None = None) -> None:
        """Voxels outside the (y, x) `support` are not computed, and come out as zero."""
        self._tiles = _TiledProjector(ramp, support)
        super().__init__(ramp, self._tiles)

    def _within(self, support: Array) -> Projector:
        return TiledFilteredProjector(self._ramp, support)

    def _on_host(self) -> Callable[[Array], Array]:
        def apply(sinogram: Array) -> Array:
            padded, views = self._tiles.storage(sinogram.dtype)
            self._ramp.fill(views, sinogram, self._tiles.order)
            return self._tiles.image_of(padded)

        return apply


class _TiledProjector(Projector):
    """Of filtered views."""

    _engine = "tiled"

    def __init__(self, ramp: RampFilter, support: Array | None) -> None:
        geometry, orbit = ramp.widened, Orbit(ramp.geometry)
        super().__init__(geometry, "fbp")
        side = _side(len(orbit.angles), max(geometry.image_shape[1:]))
        count, spacing = math.ceil(_SOURCES * max(side, 8)), geometry._spacing()
        turns = orbit.radius.mean() * np.exp(1j * TURN * np.arange(count) / count)
        sources = np.stack([turns.real, turns.imag, np.full(count, orbit.origin[0, 0, 2])], axis=1)
        origin, direction = geometry._voxel_rays()
        places = orbit.angles * count / TURN % count
        self.order, self._support = np.argsort(places, kind="stable"), support
        self._compiled = _core.TiledProjector(
            np.concatenate([origin, direction], axis=1)[self.order],
            rows=ramp.height,
            columns=ramp.width,
            size=list(geometry.image_shape[::-1]),
            spacing=list(spacing),
            sources=(origin[0, 0] + (sources - orbit.origin[0, 0]) / spacing).tolist(),
            places=places[self.order].tolist(),
            side=side,
        )

    @cached_property
    def _adjoint(self) -> Projector:
        """The direct kernel's, which this one approximates."""
        return NativeProjector(self.geometry, "fbp_transpose")

    def storage(self, dtype: np.dtype[np.floating]) -> tuple[Array, Array]:
        """Zeros for `image_of`, and the part of them that takes the views in their `order`."""
        size, first, view_stride, column_stride = self._compiled.layout()
        padded = zeros(size, dtype)
        strides = np.array([view_stride, 1, column_stride]) * padded.itemsize
        return padded, np.lib.stride_tricks.as_strided(padded[first:], self.input_shape, strides)

    def image_of(self, padded: Array) -> Array:
        """The flat image of the views in this `storage`."""
        return self._compiled.apply(padded, self._support)

    def _on_host(self) -> Callable[[Array], Array]:
        def apply(filtered: Array) -> Array:
            padded, views = self.storage(filtered.dtype)
            views[:] = filtered.reshape(self.input_shape)[self.order]
            return self.image_of(padded)

        return apply
