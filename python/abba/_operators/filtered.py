"""The ramp-filtered back projector."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from abba import _core
from abba._checks import Array
from abba._device import cuda
from abba._operators.base import Projector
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
        self._correction = None
        if back.kind != "fbp":
            self._correction = (1 / ramp.adjoint_weights()).reshape(-1).astype(np.float32)

    def _in_lane(self, lanes: _core.Lanes, index: int) -> Projector:
        return FilteredProjector(self._ramp, self._back._in_lane(lanes, index))

    def _on_host(self) -> Callable[[Array], Array]:
        return self._filter_and_backproject

    def _filter_and_backproject(self, sinogram: Array) -> Array:
        filtered = self._ramp.apply(sinogram)
        if self._correction is not None:
            filtered *= self._correction
        return self._back._on_host()(filtered)

    def _on_device(self, index: int) -> Callable[[DeviceArray], DeviceArray]:
        back = self._back._on_device(index)
        assert self._correction is not None
        module, ramp = cuda.load(), self._ramp
        views = len(self.geometry.vectors)
        ones = np.ones(self.shape[1], np.float32).reshape(views, -1, ramp.columns)
        weights = ramp.weighted(ones, slice(None))
        before, taps, after = (
            cuda.upload(np.ascontiguousarray(values, np.float32), index)
            for values in (weights, np.fft.irfft(ramp.response), self._correction)
        )
        filtered = module.DeviceArray(after.shape, 4, index)

        sizes = (ramp.rows, ramp.columns, ramp.height, ramp.width)

        def apply(vector: DeviceArray) -> DeviceArray:
            module.filter_rows(vector, before, taps, after, filtered, sizes, (ramp.top, ramp.left))
            return back(filtered)

        return apply
