"""ASTRA's GPU projectors, weighted so that they stand for the native ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._device.lanes import DeviceLanes, Stack
from abba._device.site import DeviceMap, Site, Table
from abba._geometry import Geometry
from abba._operators.astra_calls import LONGEST_AXIS, Kernels, Ledger, workspace
from abba._operators.base import GIVE_DATA, Lanes, Projector
from abba._operators.unit_voxels import UnitVoxels

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_PARTNERS = {"forward": "pixel", "pixel": "forward", "fbp": "fbp_transpose", "fbp_transpose": "fbp"}


def overhead(m: int, n: int) -> int:
    """Bytes of a GPU's memory that a pair needs at most: ASTRA's, our buffers and the weights."""
    return workspace(m, n) + 4 * (5 * m + 2 * n)


def stackable(geometry: Geometry) -> bool:
    """Whether slices can be projected as one volume. A filter's tails widen the detector."""
    views, columns = geometry.sinogram_shape[0], geometry.sinogram_shape[-1]
    small = max(views, 5 * columns, *geometry.image_shape) <= LONGEST_AXIS[3]
    return geometry.ndim == 2 and not geometry.divergent and small


class GpuProjector(Projector):
    """It computes in float32."""

    _engine = "astra"

    def __init__(self, geometry: Geometry, kind: str, device: str) -> None:
        super().__init__(geometry, kind, device)
        self._unit = UnitVoxels(geometry)
        # A cone of one row has the weight 1 / t² that a fan's FBP needs.
        as_cone = kind == "fbp" and geometry.divergent and geometry.ndim == 2
        self._kernels = Kernels(self._unit.geometry(int(as_cone)))
        self._stacks: dict[int, Kernels] = {}
        self._factors = factors = self._unit.factors(kind).swapaxes(0, 1).astype(np.float32)
        self._table = None if (factors == 1).all() else Table(lambda: factors)

    @cached_property
    def _adjoint(self) -> GpuProjector:
        return GpuProjector(self.geometry, _PARTNERS[self.kind], self.device)

    def _on_device(self, site: Site) -> DeviceMap:
        return self._bind(site, self._kernels)

    def _bind(self, site: Site, kernels: Kernels) -> DeviceMap:
        module, forward = cuda.load(), self.kind in GIVE_DATA
        shapes = kernels.image_shape, kernels.data_shape
        taken, given = shapes if forward else shapes[::-1]
        panels = (1, *kernels.data_shape)[-3:]
        turned = self.geometry.ndim == 3  # our views come first, and ASTRA's rows
        factors = self._table and self._table.on(site.index).broadcast_to(panels)
        as_it_is = site.itemsize == 4 and (forward or not (turned or factors))
        out, staged = site.buffer(given), None if as_it_is else site.buffer(taken)
        ledger = Ledger(site, forward, out) if kernels.planar else None
        site.workspace = max(site.workspace, workspace(math.prod(given), math.prod(taken)))

        def prepared(vector: DeviceArray) -> DeviceArray:
            if staged is None:
                return vector.reshape(taken)
            if turned and not forward:
                vector = vector.reshape(self.input_shape).swapaxes(0, 1)
            if factors and not forward:
                module.multiply(vector, factors, staged)
            else:
                staged.assign(vector)
            return staged

        def apply(vector: DeviceArray) -> DeviceArray:
            source = prepared(vector)
            if ledger:
                ledger.before()
            kernels.run(forward, source, out, site.index)
            if ledger:
                ledger.after()
            if factors and forward:
                module.multiply(out, factors, out)
            return out.swapaxes(0, 1) if turned and forward else out

        return apply

    def _on_host(self) -> Callable[[Array], Array]:
        def apply(vector: Array) -> Array:
            if self._needs_splitting():
                return self._split_by_astra(vector)
            return _by_way_of_the_device(self._on_device, self.device, vector)

        return apply

    def _needs_splitting(self) -> bool:
        """From host arrays, ASTRA's back projector misreads a scan whose first views miss a part.

        So it gets them only if they do not fit the device, and then only from a scan whose views
        all see the same slices.
        """
        geometry = self.geometry
        if geometry.ndim == 2:
            return False
        needed = 8 * sum(self.shape) + workspace(*self.shape)
        fits = needed < cuda.load().free_memory(cuda.index_of(self.device))
        heights = geometry.vectors[:, 2::3]
        level = np.ptp(heights, axis=0).max() <= 1e-3 * geometry._spacing()[2]
        return not fits and (self.kind in GIVE_DATA or bool(level))

    def _split_by_astra(self, vector: Array) -> Array:
        kernels, index = self._kernels, cuda.index_of(self.device)
        source = vector.reshape(self.input_shape)
        if self.kind in GIVE_DATA:
            out = np.empty(kernels.data_shape, np.float32)
            kernels.run(True, np.array(source, np.float32), out, index)
            out = (out * self._factors).swapaxes(0, 1)
        else:
            out = np.empty(kernels.image_shape, np.float32)
            data = np.ascontiguousarray(source.swapaxes(0, 1) * self._factors, np.float32)
            kernels.run(False, data, out, index)
        return np.asarray(out, vector.dtype).reshape(-1)

    def _on_batch(self, vectors: Array) -> Array:
        free = cuda.load().free_memory(cuda.index_of(self.device))
        fitting = len(vectors) <= min(free // overhead(*self.shape), LONGEST_AXIS[3])
        if not (len(vectors) > 1 and stackable(self.geometry) and fitting):
            return super()._on_batch(vectors)
        stacked = self._stacked(len(vectors))
        return _by_way_of_the_device(stacked, self.device, vectors).reshape(len(vectors), -1)

    def _stacked(self, count: int) -> Callable[[Site], DeviceMap]:
        if count not in self._stacks:
            self._stacks[count] = Kernels(self._unit.geometry(count))
        return lambda site: self._bind(site, self._stacks[count])

    def _in_lane(self, lanes: Lanes, index: int) -> Projector:
        assert isinstance(lanes, DeviceLanes)
        site = Site(cuda.index_of(self.device), 4)
        stack = lanes.stack(self, lambda n: Stack(site, n, self.shape, self._stacked(n)(site)))
        return _InLane(self, lambda vector: lanes.apply(index, stack, vector))


class _InLane(Projector):
    def __init__(self, twin: GpuProjector, apply: DeviceMap) -> None:
        super().__init__(twin.geometry, twin.kind, twin.device)
        self._apply = apply

    def _on_device(self, site: Site) -> DeviceMap:
        return self._apply

    def _on_host(self) -> Callable[[Array], Array]:
        return lambda vector: _by_way_of_the_device(self._on_device, self.device, vector)


def _by_way_of_the_device(bind: Callable[[Site], DeviceMap], device: str, values: Array) -> Array:
    site = Site(cuda.index_of(device), 4)
    with site.checked():
        product = bind(site)(cuda.upload(np.ascontiguousarray(values, np.float32), site.index))
        product = product if product.contiguous else cuda.copy_of(product)
        return np.asarray(cuda.download(product), values.dtype).reshape(-1)
