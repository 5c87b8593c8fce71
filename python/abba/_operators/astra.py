"""ASTRA's projectors, through its Python interface. Its ids never leave this file."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from abba._checks import Array, Shape
from abba._device import cuda
from abba._geometry import Geometry
from abba._operators.base import Projector

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_Buffer = TypeVar("_Buffer", Array, "DeviceArray")
_gpu_choice = threading.Lock()  # ASTRA's choice of GPU is global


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

    def __init__(self, geometry: Geometry, device: str) -> None:
        astra = load_astra()
        if device != "cpu":
            # Without a GPU, a 3D call can end the process.
            if not astra.use_cuda():
                raise RuntimeError("ASTRA was built without CUDA, or it finds no usable GPU")
            kind = "cuda" if geometry.ndim == 2 else "cuda3d"
        elif geometry.ndim == 2:
            kind = "line_fanflat" if geometry.divergent else "linear"
        else:
            raise ValueError(
                "ASTRA has no 3D projectors for the CPU; use engine='native' or device='cuda'"
            )
        self.module: ModuleType = astra.projector if geometry.ndim == 2 else astra.projector3d
        self.id = astra.create_projector(kind, *geometry.to_astra())
        weakref.finalize(self, self.module.delete, self.id)


class AstraProjector(Projector):
    """ASTRA computes in float32, and orders 3D projections as (rows, angles, columns)."""

    _engine = "astra"

    def __init__(
        self, geometry: Geometry, kind: str, device: str, handle: _Handle | None = None
    ) -> None:
        super().__init__(geometry, kind, device)
        self._handle = handle or _Handle(geometry, device)

    def _sibling(self, kind: str) -> AstraProjector:
        return AstraProjector(self.geometry, kind, self.device, self._handle)

    def _on_host(self) -> Callable[[Array], Array]:
        def apply(vector: Array) -> Array:
            source = self._reorder(vector.reshape(self.input_shape), self.kind != "forward")
            out = np.zeros(self._output_shape_in_astra(), np.float32)
            self._project(np.require(source, np.float32, ["C", "A", "W"]), out, self.device)
            return np.asarray(self._reorder(out, self.kind == "forward"), vector.dtype).reshape(-1)

        return apply

    def _on_device(self, index: int) -> Callable[[DeviceArray], DeviceArray]:
        module = cuda.load()
        out: DeviceArray = module.DeviceArray(self._output_shape_in_astra(), 4, index)
        staged: list[DeviceArray] = []  # made once, if the input needs another type or order

        def apply(vector: DeviceArray) -> DeviceArray:
            source = self._reorder(vector.reshape(self.input_shape), self.kind != "forward")
            if source.itemsize != 4 or not source.contiguous:
                if not staged:
                    staged.append(module.DeviceArray(source.shape, 4, index))
                staged[0].assign(source.__dlpack__())
                source = staged[0]
            out.clear()
            # ASTRA works on streams of its own, and tells nobody which.
            module.synchronize(index)
            self._project(source, out, f"cuda:{index}")
            module.synchronize(index)
            return self._reorder(out, self.kind == "forward")

        return apply

    def _reorder(self, array: _Buffer, is_data: bool) -> _Buffer:
        return array.swapaxes(0, 1) if is_data and self.geometry.ndim == 3 else array

    def _output_shape_in_astra(self) -> Shape:
        shape = self.output_shape
        return (
            (shape[1], shape[0], shape[2]) if self.kind == "forward" and len(shape) == 3 else shape
        )

    def _project(self, source: _Buffer, out: _Buffer, device: str) -> None:
        module = self._handle.module
        project = module.direct_FP if self.kind == "forward" else module.direct_BP
        if device == "cpu":
            project(self._handle.id, source, out=out)
            return
        with _gpu_choice:
            load_astra().set_gpu_index(cuda.index_of(device))
            project(self._handle.id, source, out=out)
