"""The projectors of engine="fourier", for parallel and fan beams."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.base import Projector
from abba._operators.fourier_fan import FanProjections, is_steady_fan
from abba._operators.fourier_parallel import ParallelProjections
from abba._operators.lines import SMALL
from abba._operators.ramp import RampFilter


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


class FourierProjector(Projector):
    """`ramp` makes it the filtered back projector."""

    _engine = "fourier"

    def __init__(self, geometry: Geometry, kind: str, ramp: RampFilter | None = None) -> None:
        if not suits(geometry):
            fault = "3D" if geometry.ndim == 3 else "a fan whose views differ in more than angle"
            raise ValueError(
                f"engine='fourier' needs a 2D parallel or fan beam, but this geometry is {fault}; "
                "use engine='native'"
            )
        super().__init__(geometry, kind)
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
        return FourierProjector(self.geometry, "transpose" if self.kind == "forward" else "forward")

    @cached_property
    def _adjoint(self) -> Projector:
        return self._transpose if self.kind in ("forward", "transpose") else _Transposed(self)

    def rmatvec(self, vector: Array) -> Array:
        """The product of the transpose with a flat vector."""
        return np.asarray(self.T.matvec(vector))

    @cached_property
    def _projections(self) -> FanProjections | ParallelProjections:
        make = FanProjections if self.geometry.divergent else ParallelProjections
        return make(self.geometry, self.kind, self._ramp)

    def _on_host(self) -> Callable[[Array], Array]:
        projections = self._projections
        return projections.project if self.kind == "forward" else projections.backproject


class _Transposed(Projector):
    """Of the pixel-driven or the filtered back projector."""

    def __init__(self, back: FourierProjector) -> None:
        super().__init__(back.geometry, "pixel_transpose")
        self._adjoint = back
        self._projections = copy.copy(back._projections)
        self._projections.lines = back._projections.lines.transposed()

    def _on_host(self) -> Callable[[Array], Array]:
        return self._projections.project
