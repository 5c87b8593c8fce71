"""A copy of a cone-beam problem that is coarse across the axis, and as fine along it.

A circle of sources misses frequencies near the z axis, and FDK is wrong just there: at flat faces,
and in its mean. This copy holds those frequencies, so steps on it mend them at little cost.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from abba._blocks import in_blocks
from abba._checks import Array
from abba._corrections.binning import mean_of_blocks
from abba._device import cuda
from abba._device.mixing import Mix
from abba._geometry import Geometry
from abba._operators.sampling import Sampling
from abba._reconstruct.planning.plan import Plan

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from abba._cuda import DeviceArray

LEAST_FACTOR = 4  # by which the copy has fewer pixels, columns and views
_BLUR = 1.0  # coarse pixels; it takes out what the coarse grid itself gets wrong


class CoarseCone:
    def __init__(self, whole: Plan) -> None:
        assert whole.field is not None and whole.shared is not None
        geometry, sampling = whole.grid.geometry, Sampling(whole.grid.geometry)
        shared, narrowest = whole.shared, min(geometry.image_shape[1:])
        self._factor = factor = max(narrowest // shared.coarse_pixels, LEAST_FACTOR)
        self._views = np.argsort(sampling.orbit.angles, kind="stable")[::factor]
        depth, *across = geometry.image_shape
        few = [math.ceil(size / factor) for size in across]
        rows, columns = geometry.sinogram_shape[1:]
        self._columns = columns // factor

        parts = geometry.vectors[self._views].reshape(-1, 4, 3)
        parts[:, 1] -= columns % factor / 2 * parts[:, 2]  # the last columns are left out
        parts[:, 2] *= factor
        coarse = Geometry(
            parts.reshape(len(parts), -1),
            divergent=True,
            detectors=(rows, self._columns),
            image_shape=(depth, *few),
            pixel_size=tuple((geometry._spacing()[::-1] * [1, *np.divide(across, few)]).tolist()),
            image_center=geometry.image_center,
        )
        support = whole.field.support
        self._support = support.astype(np.float32)
        for axis, (size, count) in enumerate(zip(across, few, strict=True)):
            support = np.logical_or.reduceat(support, np.arange(count) * size // count, axis)
        # The penalty keeps its weight, which is per pixel.
        regparam = shared.regparam * Sampling(coarse).unit_regparam / sampling.unit_regparam
        self.plan = replace(
            whole,
            settings=replace(whole.settings, engine="native"),
            grid=replace(whole.grid, geometry=coarse, pad=(whole.grid.pad[0], 0, 0)),
            field=replace(whole.field, support=support, cut_off=False),
            division=replace(whole.division, bytes=0, restart=None, recycle=None),
            shared=replace(shared, regparam=regparam, steps=shared.coarse_steps, one_step=False),
        )
        self._along_y, self._along_x = map(_interpolation, across, few)

    def data(self, b: Array) -> Array:
        """The copy's data, from those of the whole."""
        coarse = np.empty((len(self._views), b.shape[1], self._columns), b.dtype)

        def of_views(some: slice) -> None:
            coarse[some] = mean_of_blocks(b[self._views[some]], 1, self._factor)

        in_blocks(of_views, range(len(coarse)), b[0].size)
        return coarse

    def data_on_device(self, b: DeviceArray) -> DeviceArray:
        """The twin of `data`, for (rows, views, columns)."""
        coarse = cuda.empty((b.shape[0], len(self._views), self._columns), b.device)
        cuda.load().bin_pixels(Mix.of(self._views, 1.0, b.device)(b), 1, self._factor, coarse)
        return coarse

    def add_on_device(self, change: DeviceArray, image: DeviceArray) -> None:
        """The twin of `add`, which leaves the support to its caller."""
        widened = Mix.by_matrix(self._along_x, image.device, axis=2)(change)
        Mix.by_matrix(self._along_y, image.device, axis=1)(widened, image, keep=1)

    def add(self, change: Array, image: Array) -> None:
        """Adds a coarse image to a fine one, within the support."""
        along_y, along_x = (each.astype(image.dtype) for each in (self._along_y, self._along_x))

        def to_slices(some: slice) -> None:
            for z in range(some.start, some.stop):
                fine = along_y @ (along_x @ change[z].T).T
                fine *= self._support
                image[z] += fine

        in_blocks(to_slices, range(len(image)), image[0].size)


def _interpolation(size: int, count: int) -> csr_array:
    """The sparse matrix from `count` values that span `size` pixels to those, with a blur."""
    from scipy import sparse

    distances = ((np.arange(size) + 0.5) * count / size - 0.5)[:, None] - np.arange(count)
    weights = np.exp(-0.5 * (distances / _BLUR) ** 2) * (abs(distances) < 3.5 * _BLUR)
    return sparse.csr_array(weights / weights.sum(axis=1, keepdims=True))
