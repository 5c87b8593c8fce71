"""The ramp-filtered back projector."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._device.site import DeviceMap, Site, by_way_of_the_device
from abba._operators.astra_gpu import fits
from abba._operators.base import Lanes, Projector
from abba._operators.ramp import RampFilter
from abba._operators.ramp_device import DeviceRamp, workspace

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


class FilteredProjector(Projector):
    """`back` is a back projector of `ramp.widened`: FBP's own, or one scaled like the transpose."""

    def __init__(self, ramp: RampFilter, back: Projector) -> None:
        super().__init__(ramp.geometry, "filtered", back.device)
        self._ramp = ramp
        self._back = back
        self._engine, self._window = back._engine, ramp.window
        self._on_a_gpu = DeviceRamp(ramp)
        self._correction = None
        if back.kind != "fbp":
            self._correction = (1 / ramp.adjoint_weights()).reshape(-1).astype(np.float32)

    def _in_lane(self, lanes: Lanes, index: int) -> Projector:
        twin = FilteredProjector(self._ramp, self._back._in_lane(lanes, index))
        twin._on_a_gpu = self._on_a_gpu
        return twin

    def _on_host(self) -> Callable[[Array], Array]:
        def apply(sinogram: Array) -> Array:
            if self.device != "cpu" and fits(
                self.device, self._back.shape, workspace(sinogram.size)
            ):
                return by_way_of_the_device(self._on_device, self.device, sinogram)
            return self._back._on_host()(self._filtered(sinogram))

        return apply

    def _on_batch(self, vectors: Array) -> Array:
        return self._back._on_batch(np.stack([*map(self._filtered, vectors)]))

    def _on_tensor(self, rows: Any) -> Any:
        from abba._operators.autograd import ramp_filtered

        return self._back._on_tensor(ramp_filtered(self._ramp, rows, self._correction))

    def _filtered(self, sinogram: Array) -> Array:
        filtered = self._ramp.apply(sinogram)
        if self._correction is not None:
            filtered *= self._correction
        return filtered

    def _on_device(self, site: Site) -> DeviceMap:
        back = self._back._on_device(site)
        filtered = self._on_a_gpu.bound_to(site)
        return lambda vector: back(filtered(vector))

    def _into(self, vector: DeviceArray, out: DeviceArray) -> None:
        shape = self._ramp.height, vector.shape[1], self._ramp.width
        filtered = cuda.empty(shape, vector.device)
        self._on_a_gpu.fill(filtered.swapaxes(0, 1), vector.swapaxes(0, 1))
        self._back._into(filtered, out)
