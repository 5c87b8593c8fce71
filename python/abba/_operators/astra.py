"""ASTRA's CPU projectors, through its Python interface."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import cached_property
from types import ModuleType

import numpy as np

from abba._checks import Array
from abba._geometry import Geometry
from abba._operators.base import Projector


def load_astra() -> ModuleType:
    try:
        import astra
    except ImportError as error:
        raise ImportError(
            "ASTRA's projectors need the astra-toolbox package; install it with "
            "`pip install 'astra-toolbox>=2.5'`"
        ) from error
    if not hasattr(astra.projector, "direct_FP"):
        raise ImportError(f"ASTRA {astra.__version__} is too old; abba needs 2.5 or later")
    module: ModuleType = astra
    return module


class _Handle:
    """One ASTRA projector, freed with the last operator that uses it."""

    def __init__(self, geometry: Geometry) -> None:
        astra = load_astra()
        if geometry.ndim == 3:
            raise ValueError(
                "ASTRA has no 3D projectors for the CPU; use engine='native' or device='cuda'"
            )
        kind = "line_fanflat" if geometry.divergent else "linear"
        self.id = astra.create_projector(kind, *geometry.to_astra())
        weakref.finalize(self, astra.projector.delete, self.id)


class AstraProjector(Projector):
    """The forward projector or its transpose. ASTRA computes in float32."""

    _engine = "astra"

    def __init__(self, geometry: Geometry, kind: str, handle: _Handle | None = None) -> None:
        super().__init__(geometry, kind)
        self._handle = handle or _Handle(geometry)

    @cached_property
    def _adjoint(self) -> AstraProjector:
        kind = "transpose" if self.kind == "forward" else "forward"
        return AstraProjector(self.geometry, kind, self._handle)

    def _on_host(self) -> Callable[[Array], Array]:
        def apply(vector: Array) -> Array:
            module = load_astra().projector
            project = module.direct_FP if self.kind == "forward" else module.direct_BP
            source = np.require(vector.reshape(self.input_shape), np.float32, ["C", "A", "W"])
            out = np.zeros(self.output_shape, np.float32)
            project(self._handle.id, source, out=out)
            return np.asarray(out, vector.dtype).reshape(-1)

        return apply
