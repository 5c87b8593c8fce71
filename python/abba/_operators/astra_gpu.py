"""ASTRA's GPU projectors, weighted so that they stand for the native ones.

These limits of ASTRA 2.5 are read from its source:

- Its direct calls fail silently. `astra_calls.py` guards against that.
- Its 2D kernels need square pixels. So it gets unit voxels, and each ray's true length is a weight.
- Its back projectors apply no weight for a ray's obliquity, and weight a fan by 1 / depth and a
  cone by 1 / depth². The missing weights go on the data, and a fan's FBP is a cone of one row.
- It splits host arrays by itself, and can then be silently wrong, as for a helix. So it only gets
  arrays on the device, and a product that does not fit is halved here.
- It allocates in each call, and has streams of its own. So the plan and the pool leave room for it,
  and our stream is waited for before each call.
- Each thread has its own choice of GPU, and a call's geometry lies in that card's constant memory.
  So each card has a lock, and several cards project at the same time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array, Shape
from abba._device import cuda
from abba._device.lanes import DeviceLanes, Stack
from abba._device.site import DeviceMap, Site, Table, by_way_of_the_device
from abba._geometry import Geometry
from abba._geometry.heights import of_slices
from abba._operators.astra_calls import LONGEST_AXIS, Kernels, Ledger, workspace
from abba._operators.base import GIVE_DATA, Lanes, Projector
from abba._operators.unit_voxels import UnitVoxels

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_PARTNERS = {"forward": "pixel", "pixel": "forward", "fbp": "fbp_transpose", "fbp_transpose": "fbp"}


def overhead(m: int, n: int) -> int:
    """Bytes of a GPU's memory that a pair needs at most: ASTRA's, our buffers and the weights."""
    return workspace(m, n) + 4 * (5 * m + 2 * n)


def fits(device: str, shape: Shape, besides: int = 0) -> bool:
    """Whether a GPU has the room for one product with a matrix of this shape, from the host."""
    needed = workspace(*shape) + 12 * sum(shape) + besides
    return bool(needed < cuda.load().free_memory(cuda.index_of(device)))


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
        factors = self._unit.factors(kind).swapaxes(0, 1).astype(np.float32)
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
        run = kernels.bound(forward, out, site.index)
        ledger = Ledger(site, forward, out, kernels.workspace) if kernels.planar else None
        site.workspace = max(site.workspace, kernels.workspace)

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
            run(source)
            if ledger:
                ledger.after()
            if factors and forward:
                module.multiply(out, factors, out)
            return out.swapaxes(0, 1) if turned and forward else out

        return apply

    def _into(self, vector: DeviceArray, out: DeviceArray) -> None:
        """It is for a volume. A back projector spares a copy, and leaves its data weighted."""
        forward, factors = self.kind in GIVE_DATA, self._table and self._table.on(out.device)
        if factors and not forward:
            cuda.scale(vector, factors)
        self._kernels.bound(forward, out, out.device)(vector)
        if factors and forward:
            cuda.scale(out, factors)

    def _on_host(self) -> Callable[[Array], Array]:
        def apply(vector: Array) -> Array:
            geometry = self.geometry
            is_least = max(len(geometry.vectors), *geometry.image_shape[:-2], 1) == 1
            if is_least or fits(self.device, self.shape):
                return by_way_of_the_device(self._on_device, self.device, vector)
            return self._in_halves(vector.reshape(self.input_shape)).reshape(-1)

        return apply

    def _in_halves(self, values: Array) -> Array:
        """The product, by halves of the views or of the slices, whichever take more memory.

        ASTRA would split host arrays by itself, but can then be silently wrong.
        """
        geometry, forward = self.geometry, self.kind in GIVE_DATA
        views, slices = len(geometry.vectors), geometry.image_shape[0] if geometry.ndim == 3 else 1
        m, n = math.prod(geometry.sinogram_shape), math.prod(geometry.image_shape)
        by_views = slices == 1 or (views > 1 and m >= n)
        count = views if by_views else slices
        out = np.zeros(self.output_shape, values.dtype)
        for half in (slice(0, count // 2), slice(count // 2, count)):
            if by_views:
                part = geometry._with_image(geometry.image_shape, views=half)
            else:
                part = of_slices(geometry, range(count)[half])
            taken, given = (slice(None), half) if by_views == forward else (half, slice(None))
            product = GpuProjector(part, self.kind, self.device)._on_host()(values[taken].ravel())
            out[given] += product.reshape(out[given].shape)
        return out

    def _on_batch(self, vectors: Array) -> Array:
        free = cuda.load().free_memory(cuda.index_of(self.device))
        fitting = len(vectors) <= min(free // overhead(*self.shape), LONGEST_AXIS[3])
        if not (len(vectors) > 1 and stackable(self.geometry) and fitting):
            return super()._on_batch(vectors)
        stacked = self._stacked(len(vectors))
        return by_way_of_the_device(stacked, self.device, vectors).reshape(len(vectors), -1)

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
        return lambda vector: by_way_of_the_device(self._on_device, self.device, vector)
