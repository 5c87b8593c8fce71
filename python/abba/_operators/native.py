"""The compiled CPU projectors."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from abba import _core
from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.base import Lanes, Projector

_TRANSPOSES = {"forward": "transpose", "pixel": "pixel_transpose", "fbp": "fbp_transpose"}
_TRANSPOSES |= {second: first for first, second in _TRANSPOSES.items()}


class NativeProjector(Projector):
    """One of `_core.Projection`. With a lane, it runs together with other slices' projections."""

    def __init__(
        self,
        geometry: Geometry,
        kind: str,
        compiled: _core.SliceProjector | _core.VolumeProjector | None = None,
        lane: tuple[_core.Lanes, int] | None = None,
    ) -> None:
        super().__init__(geometry, kind)
        self._compiled = compiled or _compile(geometry)
        projection = getattr(_core.Projection, kind)
        if lane is None:
            self._operator = self._compiled.operator(projection)
        else:
            assert isinstance(self._compiled, _core.SliceProjector)
            self._operator = lane[0].operator(lane[1], self._compiled, projection)

    @property
    def T(self) -> NativeProjector:
        """The exact transpose, which Joseph's projector has and the pixel-driven one has not."""
        if self.kind not in ("forward", "transpose"):
            raise AttributeError("the pixel-driven back projector has no transpose")
        return self._sibling("transpose" if self.kind == "forward" else "forward")

    def rmatvec(self, vector: Array) -> Array:
        """The product of the transpose with a flat vector."""
        return np.asarray(self.T.matvec(vector))

    @cached_property
    def _adjoint(self) -> NativeProjector:
        return self._sibling(_TRANSPOSES[self.kind])

    def _on_batch(self, vectors: Array) -> Array:
        if isinstance(self._compiled, _core.VolumeProjector):
            return super()._on_batch(vectors)
        return _core.apply_batch(self._compiled, getattr(_core.Projection, self.kind), vectors)

    def _sibling(self, kind: str) -> NativeProjector:
        return NativeProjector(self.geometry, kind, self._compiled)

    def _in_lane(self, lanes: Lanes, index: int) -> Projector:
        assert isinstance(lanes, _core.Lanes)
        return NativeProjector(self.geometry, self.kind, self._compiled, (lanes, index))

    def _on_host(self) -> _core.Operator:
        return self._operator


def _compile(geometry: Geometry) -> _core.SliceProjector | _core.VolumeProjector:
    rows, columns = (1, *geometry.sinogram_shape[1:])[-2:]
    return (_core.SliceProjector if geometry.ndim == 2 else _core.VolumeProjector)(
        np.concatenate(geometry._voxel_rays(), axis=1),
        rows,
        columns,
        [*geometry.image_shape[::-1], 1][:3],
        list(geometry._spacing()),
        geometry.divergent,
    )
