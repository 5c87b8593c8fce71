"""The ramp-filtered back projector."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._device.site import DeviceMap, Site, Table
from abba._operators.base import Lanes, Projector
from abba._operators.ramp import RampFilter

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


class FilteredProjector(Projector):
    """`back` is a back projector of `ramp.widened`: FBP's own, or one scaled like the transpose."""

    def __init__(self, ramp: RampFilter, back: Projector) -> None:
        super().__init__(ramp.geometry, "filtered", back.device)
        self._ramp = ramp
        self._back = back
        self._engine, self._window = back._engine, ramp.window
        self._weights = Table(lambda: ramp.weights(np.float32))
        self._taps = Table(lambda: np.fft.irfft(ramp.response))
        self._correction = None
        if back.kind != "fbp":
            self._correction = (1 / ramp.adjoint_weights()).reshape(-1).astype(np.float32)

    def _in_lane(self, lanes: Lanes, index: int) -> Projector:
        twin = FilteredProjector(self._ramp, self._back._in_lane(lanes, index))
        twin._weights, twin._taps = self._weights, self._taps
        return twin

    def _on_host(self) -> Callable[[Array], Array]:
        return lambda sinogram: self._back._on_host()(self._filtered(sinogram))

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
        module, ramp = cuda.load(), self._ramp
        weights, taps = self._weights.on(site.index), self._taps.on(site.index)
        filtered = site.buffer(self._back.shape[1:])
        sizes = (ramp.rows, ramp.columns, ramp.height, ramp.width)

        def apply(vector: DeviceArray) -> DeviceArray:
            module.filter_rows(vector, weights, taps, filtered, sizes, (ramp.top, ramp.left))
            return back(filtered)

        return apply
