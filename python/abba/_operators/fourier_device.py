"""The Fourier projectors on a GPU. Their tables are the CPU's, and their FFTs are cuFFT's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from abba._device import cuda
from abba._device.mixing import Mix
from abba._operators.fourier_fan import FanProjections
from abba._operators.fourier_parallel import ParallelProjections
from abba._operators.lines import Lines

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_SECTORS = 8  # for each view, by which a cell looks up the lines that pass it
_ONE_CELL = 2**32  # the kernels count places in whole numbers


def footprint(m: int, n: int, is_fan: bool) -> int:
    """Bytes of a GPU's memory that one projector takes at most, for m data and n pixels."""
    return 4 * (24 * m + 7 * n + 70 * max(m, n) * is_fan)


class _Lines:
    """The twin of `Lines`. What it returns lasts until its next call."""

    def __init__(self, lines: Lines, index: int) -> None:
        self._module = module = cuda.load()
        radial, period, views = lines.radial, lines.period, len(lines.factors)
        y, x = radial.axes
        angles = np.arctan2(*radial.cells.T[::-1])
        sectors = np.linspace(-np.pi, np.pi, _SECTORS * views, endpoint=False)
        self._lines = module.Lines(
            cuda.table(np.rint(radial.cells * _ONE_CELL), index, np.int64),
            cuda.table(lines.factors.view(np.float32), index),
            cuda.table(np.argsort(angles), index, np.int64),
            cuda.table(np.searchsorted(np.sort(angles), sectors), index, np.int64),
            period,
            lines.factors.shape[1] * np.hypot(*radial.cells.T).max(),
            radial.sharpness,
        )
        self._scales = cuda.table(y.scale, index), cuda.table(x.scale, index)
        self._one = cuda.table(np.ones((1, 1, 1)), index)
        self._padded_image = cuda.empty((y.period, x.period), index)
        self._spectrum = cuda.empty((y.period, x.period + 2), index)
        self._padded_views = cuda.empty((views, 1, period), index)
        self._harmonics = cuda.empty((views, period + 2), index)
        self._of_image = cuda.fft((y.period, x.period), 1, index)
        self._of_views = cuda.fft((period,), views, index)

    def project(self, image: DeviceArray, views: DeviceArray) -> None:
        """Fills the (views, 1, columns)."""
        module = self._module
        module.pad_image(image, *self._scales, self._padded_image)
        self._of_image.forward(self._padded_image, self._spectrum)
        module.sample_lines(self._lines, self._spectrum, self._harmonics)
        self._of_views.inverse(self._harmonics, self._padded_views)
        module.crop_rows(self._padded_views, 0, views)

    def backproject(
        self, views: DeviceArray, weights: DeviceArray | None, image: DeviceArray
    ) -> None:
        module = self._module
        module.pad_rows(views, weights or self._one, self._one, 0, self._padded_views)
        self._of_views.forward(self._padded_views, self._harmonics)
        module.spread_lines(self._lines, self._harmonics, self._spectrum)
        self._of_image.inverse(self._spectrum, self._padded_image)
        module.crop_image(self._padded_image, *self._scales, image)


class DeviceParallel:
    """The twin of `ParallelProjections`. Each method fills its second array."""

    def __init__(self, twin: ParallelProjections, index: int) -> None:
        self._lines, self._shape = _Lines(twin.lines, index), (twin.shape[0], 1, twin.shape[1])
        self._weights = cuda.table(twin.ramp.weights(np.float32), index) if twin.ramp else None

    def project(self, image: DeviceArray, sinogram: DeviceArray) -> None:
        self._lines.project(image, sinogram.reshape(self._shape))
        if self._weights:
            cuda.load().multiply(sinogram, self._weights, sinogram)

    def backproject(self, sinogram: DeviceArray, image: DeviceArray) -> None:
        self._lines.backproject(sinogram.reshape(self._shape), self._weights, image)


class DeviceFan:
    """The twin of `FanProjections`."""

    def __init__(self, twin: FanProjections, index: int) -> None:
        self._module, self._lines = cuda.load(), _Lines(twin.lines, index)
        (views, columns), (offsets, directions) = twin.shape, twin.grid_shape
        turns, firsts, weights, families = twin.tables
        self._shape = 1, views, columns
        self._offsets = cuda.table(firsts, index, np.int64), cuda.table(weights, index)
        turning = cuda.table(turns, index, np.float64)
        self._families = [
            (cuda.table(places, index, np.float64), turning, cuda.table(kernel, index))
            for places, kernel in families
        ]
        self._grid = cuda.empty((directions, offsets), index)
        self._as_views = self._grid.reshape((directions, 1, offsets))
        self._turn = cuda.empty((2 * directions, columns), index)
        self._trend = trend = twin.trend
        if trend is not None:
            self._weights = cuda.table(np.broadcast_to(trend.weights, twin.shape), index)
            self._rest = cuda.empty(self._shape, index)
            self._nodes = cuda.empty((1, trend.nodes, columns), index)
            self._splitting = tuple(
                Mix.by_matrix(m, index) for m in (trend.to_nodes, -trend.to_views)
            )
            self._joining = tuple(
                Mix.by_matrix(m.T.tocsr(), index) for m in (-trend.to_views, trend.to_nodes)
            )

    def project(self, image: DeviceArray, sinogram: DeviceArray) -> None:
        module, views = self._module, sinogram.reshape(self._shape)
        self._lines.project(image, self._as_views)
        module.rebin_offsets(*self._offsets, self._grid, self._turn, False)
        parts = [views] if self._trend is None else [views, self._nodes]
        for family, rays in zip(self._families, parts, strict=True):
            module.rebin_directions(*family, self._turn, rays, False)
        if self._trend is not None:
            self._joining[0](views, self._nodes, keep=1)
            self._joining[1](self._nodes, views, keep=1)
            module.multiply(views, self._weights, views)

    def backproject(self, sinogram: DeviceArray, image: DeviceArray) -> None:
        module, parts = self._module, [sinogram]
        if self._trend is not None:
            module.multiply(sinogram, self._weights, self._rest)
            self._splitting[0](self._rest, self._nodes)
            self._splitting[1](self._nodes, self._rest, keep=1)
            parts = [self._rest, self._nodes]
        self._turn.clear()
        for family, rays in zip(self._families, parts, strict=True):
            module.rebin_directions(*family, self._turn, rays, True)
        module.rebin_offsets(*self._offsets, self._grid, self._turn, True)
        self._lines.backproject(self._as_views, None, image)


def twin_of(
    projections: FanProjections | ParallelProjections, index: int
) -> DeviceFan | DeviceParallel:
    if isinstance(projections, FanProjections):
        return DeviceFan(projections, index)
    return DeviceParallel(projections, index)
