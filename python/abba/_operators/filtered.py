"""The ramp-filtered back projector on the CPU."""

from __future__ import annotations

import copy
from collections.abc import Callable

from abba import _core
from abba._checks import Array
from abba._operators.base import Projector
from abba._operators.native import NativeProjector
from abba._operators.ramp import RampFilter


class FilteredProjector(Projector):
    """`back` is a back projector of `ramp.widened`: FBP's own, or one scaled like the transpose."""

    def __init__(self, ramp: RampFilter, back: Projector) -> None:
        super().__init__(ramp.geometry, "filtered")
        self._ramp = ramp
        self._back = back
        self._correction = None if back.kind == "fbp" else 1 / ramp.adjoint_weights().reshape(-1)

    def _in_lane(self, lanes: _core.Lanes, index: int) -> Projector:
        assert isinstance(self._back, NativeProjector)
        twin = copy.copy(self)
        twin._back = self._back._in_lane(lanes, index)
        return twin

    def _on_host(self) -> Callable[[Array], Array]:
        return self._filter_and_backproject

    def _filter_and_backproject(self, sinogram: Array) -> Array:
        filtered = self._ramp.apply(sinogram)
        if self._correction is not None:
            filtered *= self._correction
        return self._back._on_host()(filtered)
