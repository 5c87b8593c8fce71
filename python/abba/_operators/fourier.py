"""The projectors of engine="fourier", for parallel and fan beams."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._device.site import DeviceMap, Site, by_way_of_the_device
from abba._geometry import Geometry
from abba._operators.base import GIVE_DATA, Projector
from abba._operators.fourier_device import twin_of
from abba._operators.fourier_fan import FanProjections, is_steady_fan
from abba._operators.fourier_parallel import ParallelProjections
from abba._operators.lines import SMALL
from abba._operators.ramp import RampFilter

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


def suits(geometry: Geometry) -> bool:
    return geometry.ndim == 2 and (not geometry.divergent or is_steady_fan(geometry))


def is_faster(geometry: Geometry) -> bool:
    """Than the native pair. The costs are in units of one pixel in one view of that."""
    if max(geometry.image_shape) <= SMALL or not suits(geometry):
        return False
    views, columns = geometry.sinogram_shape
    pixels, across = math.prod(geometry.image_shape), max(columns, *geometry.image_shape)
    if geometry.divergent:  # its grid of parallel rays is as fine for few views as for many
        return pixels * views > 70 * pixels + 250 * across**2 + 30 * views * columns
    return pixels * views > 70 * pixels + 80 * views * across


class _OnEitherSide(Projector):
    """On a GPU it computes in float32, and each thread keeps its buffers from call to call."""

    _projections: FanProjections | ParallelProjections

    def __init__(self, geometry: Geometry, kind: str, device: str) -> None:
        super().__init__(geometry, kind, device)
        self._kept = threading.local()

    def _on_host(self) -> Callable[[Array], Array]:
        if self.device != "cpu":
            return partial(by_way_of_the_device, self._on_device, self.device)
        projections = self._projections
        return projections.project if self.kind in GIVE_DATA else projections.backproject

    def _into(self, vector: DeviceArray, out: DeviceArray) -> None:
        twins = vars(self._kept)
        if (key := str(out.device)) not in twins:
            twins[key] = twin_of(self._projections, out.device)
        (twins[key].project if self.kind in GIVE_DATA else twins[key].backproject)(vector, out)

    def _on_device(self, site: Site) -> DeviceMap:
        if self.device == "cpu":
            return super()._on_device(site)
        out = site.buffer(self.shape[:1])
        staged = None if site.itemsize == 4 else site.buffer(self.shape[1:])

        def apply(vector: DeviceArray) -> DeviceArray:
            if staged is not None:
                staged.assign(vector)
            self._into(staged or vector, out)
            return out

        return apply


class FourierProjector(_OnEitherSide):
    """`ramp` makes it the filtered back projector."""

    _engine = "fourier"

    def __init__(
        self, geometry: Geometry, kind: str, ramp: RampFilter | None = None, device: str = "cpu"
    ) -> None:
        if not suits(geometry):
            fault = "3D" if geometry.ndim == 3 else "a fan whose views differ in more than angle"
            raise ValueError(
                f"engine='fourier' needs a 2D parallel or fan beam, but this geometry is {fault}; "
                "use engine='native'"
            )
        super().__init__(geometry, kind, device)
        self._ramp = ramp
        if ramp is not None:
            self._window = ramp.window

    @property
    def T(self) -> FourierProjector:
        if self.kind not in ("forward", "transpose"):
            raise AttributeError(f"the {self.kind} back projector has no transpose")
        return self._transpose

    @cached_property
    def _transpose(self) -> FourierProjector:
        kind = "transpose" if self.kind == "forward" else "forward"
        return FourierProjector(self.geometry, kind, None, self.device)

    @cached_property
    def _adjoint(self) -> Projector:
        return self._transpose if self.kind in ("forward", "transpose") else _Transposed(self)

    def rmatvec(self, vector: Array) -> Array:
        """The product of the transpose with a flat vector."""
        return np.asarray(self.T.matvec(vector))

    @cached_property
    def _projections(self) -> FanProjections | ParallelProjections:  # type: ignore[override]
        make = FanProjections if self.geometry.divergent else ParallelProjections
        return make(self.geometry, self.kind, self._ramp)


class _Transposed(_OnEitherSide):
    """Of the pixel-driven or the filtered back projector."""

    def __init__(self, back: FourierProjector) -> None:
        super().__init__(back.geometry, "pixel_transpose", back.device)
        self._adjoint = back
        self._projections = copy.copy(back._projections)
        self._projections.lines = back._projections.lines.transposed()
