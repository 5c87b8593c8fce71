"""How the variance of the noise varies over the image: with the thickness, and from row to row."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from abba._blocks import on_threads
from abba._checks import Array
from abba._denoise.compiled import CELL, cells_of
from abba._device import cuda
from abba._device.mixing import COLUMNS, Mix
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._operators.native import NativeProjector
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import RayNoise, ViewFilter, taper_for
from abba._reconstruct.planning.grid import Grid
from abba._reconstruct.planning.region import shape_of

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_COARSE, _VIEWS = 48, 60  # the pixels across, and the views, of the back projection
_REFERENCE = 0.3  # of the field of view's diameter: half the side of the region of level 1
_LEAST_HALF_SIDE = 6  # pixels
_MANY_CELLS = 2000  # in a slice, which is then worth a task
_VALUES = 1 << 21  # that are filtered at a time
_ON_A_GPU = 1 << 27  # likewise


def reference_region(geometry: Geometry, most: int = 2**31) -> tuple[slice, slice]:
    """The (y, x) pixels in the middle of the image in which noise is measured; `most` across."""
    sampling = Sampling(geometry)
    reach = min(_REFERENCE * 2 * sampling.radius / sampling.pixel, most / 2)

    def middle(size: int) -> slice:
        half = max(round(min(reach, _REFERENCE * size)), _LEAST_HALF_SIDE)
        return slice(size // 2 - half, size // 2 + half)

    return middle(geometry.image_shape[-2]), middle(geometry.image_shape[-1])


def even_levels(grid: Grid) -> Array:
    """The levels of a helix or of laminography, whose noise is taken to be the same everywhere."""
    shape = shape_of(grid.crop)
    return np.ones((shape[0], *cells_of(shape)))


class LevelMap:
    """A pixel's variance is the sum of its rays', each with the square of its weight in FBP."""

    def __init__(self, grid: Grid, rays: RayNoise) -> None:
        geometry, self._grid, self._rays = grid.geometry, grid, rays
        sampling = Sampling(geometry)
        self._view_filter = ViewFilter(sampling)
        views, columns = len(geometry.vectors), geometry.sinogram_shape[-1]
        self._views = np.argsort(sampling.orbit.angles, kind="stable")[:: views // _VIEWS + 1]
        count = min(columns, _COARSE)
        self._starts = np.arange(count) * columns // count
        self._widths = np.diff(self._starts, append=columns)
        self._weights = np.square(sampling.orbit.weights()[self._views, None]).astype(np.float32)
        self._back = NativeProjector(_coarse(geometry, self._views, count), "fbp")
        self._coverage = self._back @ np.ones(self._back.input_shape, np.float32)

        shape, coarse = geometry.image_shape[-2:], self._back.output_shape[-2:]
        crop = grid.crop[-2:]
        cells = cells_of(tuple(part.stop - part.start for part in crop))
        self._to_cells = [
            _interpolation(part.start + CELL * (np.arange(n) + 0.5), size, few)
            for part, n, size, few in zip(crop, cells, shape, coarse, strict=True)
        ]
        rows = geometry.sinogram_shape[1] if geometry.ndim == 3 else 1
        in_air = self._binned(np.ones((len(self._views), 1, columns), np.float32))
        through_air = self._mean_over_rays(in_air.repeat(rows, axis=1))
        y, x = (
            slice(part.start * few // size, -(-part.stop * few // size))
            for part, size, few in zip(reference_region(geometry), shape, coarse, strict=True)
        )
        reference = through_air[..., y, x]
        self._unit = float(reference[reference > 0].mean()) if reference.any() else 1.0

    def of(self, data: Array) -> Array:
        """The (slices, cells, cells) levels of the image of these (views, rows, columns)."""
        step = max(_VALUES // data[:, 0].size, 1)
        parts = [data[:, at : at + step] for at in range(0, data.shape[1], step)]
        return self._of_variances(np.concatenate(on_threads(self._of_rows, parts, True), axis=1))

    def of_device(self, data: DeviceArray) -> Array:
        """The same levels, for (rows, views, columns) on a GPU. Only a few sums come down."""
        index, rays, columns = data.device, self._rays, data.shape[2]
        variances = Mix.of(self._views, 1.0, index)(data)
        cuda.load().exponential(variances, rays.growth, rays.densest, variances)
        cuda.scale(variances, cuda.table(self._weights.swapaxes(0, 1), index))
        shares = np.repeat(1 / self._widths, self._widths)
        binning = Mix(np.append(self._starts, columns), np.arange(columns), shares, index, COLUMNS)
        binned = cuda.download(binning(variances)).swapaxes(0, 1)
        if rays.tells_rows_apart:
            powers = clean_powers(data, self._view_filter, rays)
            binned *= rays.levels_for(self._view_filter, powers)[:, None]
        return self._of_variances(binned)

    def _of_variances(self, variances: Array) -> Array:
        if self._grid.geometry.ndim == 3:
            coarse = self._mean_over_rays(variances)[self._grid.crop[0]]
        else:
            coarse = np.array([self._mean_over_rays(v[:, None]) for v in variances.swapaxes(0, 1)])
        coarse = np.where(coarse > 0, coarse / self._unit, 1)
        along_y, along_x = self._to_cells

        def to_cells(level: Array) -> Array:
            return np.asarray(
                np.einsum("yj,xj->yx", np.einsum("yi,ij->yj", along_y, level), along_x)
            )

        levels = on_threads(to_cells, [*coarse], len(along_x) * len(along_y) > _MANY_CELLS)
        return np.array(levels)

    def _of_rows(self, rows: Array) -> Array:
        if rows.dtype == np.float32 and rows.strides[-1] == 4:
            return self._variances(rows[self._views], *self._view_filter.in_float32(rows))
        return self._variances(rows[self._views], *self._view_filter.apply(rows))

    def _variances(self, some_views: Array, filtered: Array, attenuation: Array) -> Array:
        by_row = self._rays.row_levels(self._view_filter, filtered, attenuation)[:, None]
        return self._binned(np.asarray(self._rays.growth_at(some_views) * by_row, np.float32))

    def _binned(self, variances: Array) -> Array:
        """The weighted variances of the rays, with as few columns as the back projection has."""
        binned = np.add.reduceat(variances * self._weights, self._starts, axis=2) / self._widths
        return np.asarray(binned, np.float32)

    def _mean_over_rays(self, binned: Array) -> Array:
        total = self._back @ binned.reshape(self._back.input_shape)
        return np.asarray(total / np.maximum(self._coverage, 1e-30))


def clean_powers(data: DeviceArray, view_filter: ViewFilter, rays: RayNoise) -> Array:
    """What `RayNoise.row_levels` measures in each row, for (rows, views, columns) on a GPU."""
    module, index, (rows, views, columns) = cuda.load(), data.device, data.shape
    filtering, picking = view_filter.on_device(index)
    taper = cuda.table(taper_for(columns)[None, None], index)
    clean = range(columns // 2 + 1)[view_filter.clean]
    sums, step = cuda.empty((rows,), index, np.float64), max(_ON_A_GPU // (views * columns), 1)
    for first in range(0, rows, step):
        some = data.narrow(0, first, count := min(step, rows - first))
        filtered, factors = filtering(some), picking(some)
        runs = filtered.shape[1]
        means = cuda.empty((count, runs, 1), index)
        module.bin_pixels(filtered, 1, columns, means)
        module.subtract(filtered, means)
        module.exponential(factors, -rays.growth / 2, rays.densest, factors)
        module.pad_rows(filtered, factors, taper, 0, filtered)
        spectra = cuda.empty((count, runs, columns // 2 * 2 + 2), index)
        cuda.fft((columns,), count * runs, index).forward(filtered, spectra)
        kept = cuda.contiguous(spectra.narrow(2, 2 * clean.start, 2 * len(clean)))
        module.squared_norms(kept, sums.narrow(0, first, count))
    return np.asarray(cuda.download(sums) / (runs * len(clean)))


def _coarse(geometry: Geometry, views: Array, columns: int) -> Geometry:
    """These views with few columns, and an image of the same extent with few pixels across."""
    parts = geometry.vectors[views].reshape(len(views), -1, geometry.ndim)
    parts[:, 2] *= geometry.sinogram_shape[-1] / columns
    shape = (*geometry.image_shape[:-2], *(min(n, _COARSE) for n in geometry.image_shape[-2:]))
    spacing = geometry._spacing()[: geometry.ndim][::-1] * geometry.image_shape / shape
    return Geometry(
        parts.reshape(len(views), -1),
        divergent=geometry.divergent,
        detectors=(geometry.sinogram_shape[1], columns) if geometry.ndim == 3 else columns,
        image_shape=shape,
        pixel_size=tuple(spacing.tolist()),
        image_center=numbers("image_center", geometry.image_center, geometry.ndim),
    )


def _interpolation(places: Array, size: int, count: int) -> Array:
    """The matrix from `count` values that span `size` pixels to those at these places."""
    at = np.clip(places * count / size - 0.5, 0, count - 1)
    return np.asarray(np.maximum(1 - abs(at[:, None] - np.arange(count)), 0), np.float32)
