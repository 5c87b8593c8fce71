"""The CUDA back end, as the driver sees it."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda, tensors
from abba._device.site import Site
from abba._operators.astra_gpu import overhead
from abba._operators.base import Projector
from abba._operators.foreign import OperatorLike, Ours, check_product_size, product
from abba._solvers.backend import Backend, Operands, Outcome, Watch
from abba._solvers.host import Host, host_vector
from abba._solvers.stage import Stage

if TYPE_CHECKING:
    from abba._cuda import DeviceArray, PythonOperator, SharedProbe


def choose_backend(device: str | None, b: object, *operators: OperatorLike) -> Backend[Any, Any]:
    """Where the caller says; otherwise where `b` is, or else where the operators are."""
    places = [cuda.device_of(b)]
    places += [o.device if isinstance(o, Projector) else cuda.device_of(o) for o in operators]
    gpus = [place for place in places if place != "cpu"]
    if device is None or (device == "cuda" and gpus):
        device = gpus[0] if gpus else "cpu"
    if cuda.check_name(device) == "cpu":
        return Host(b=b)
    index = cuda.usable_index(device)
    if elsewhere := [place for place in gpus if cuda.index_of(place) != index]:
        raise ValueError(
            f"the solve runs on cuda:{index} but b or an operator is on {elsewhere[0]}"
        )
    return Device(index, b)


class Common:
    """What the solves with one pair of projectors keep on a GPU, so that none repeats it."""

    def __init__(self, A: Projector, B: Projector, probed: bool, support: Array | None) -> None:
        self.index = cuda.index_of(A.device)
        self.budget: int = cuda.load().free_memory(self.index) - overhead(*A.shape)
        self.resident = [] if support is None else [(support, cuda.upload(support, self.index))]
        self._pair = (A, B) if probed else None
        self._probe: tuple[SharedProbe, Site] | None = None

    def probe(self, itemsize: int) -> tuple[SharedProbe, Site] | None:
        if self._pair is not None and self._probe is None:
            device = Device(self.index, None)
            device.itemsize = itemsize
            A, B = (device.operator("A", each, *each.shape) for each in self._pair)
            self._probe = cuda.load().SharedProbe(A, B), device.site(itemsize)
        return self._probe


class Device:
    """A `Backend` on one GPU. `b` tells which array library the caller's operators expect.

    `resident` pairs arrays on the host with copies that the device has already.
    """

    memory_name = "GPU memory"

    def __init__(
        self,
        index: int,
        b: object,
        common: Common | None = None,
        resident: Sequence[tuple[Array, DeviceArray]] = (),
    ) -> None:
        self.itemsize = 0
        self.name = f"cuda:{index}"
        self._index = index
        self._module = cuda.load()
        self._b = b
        self._common = common
        self._resident = [*resident, *(common.resident if common else ())]
        self._sites: dict[int, Site] = {}
        self._counted = 0  # bytes that are allocated here, and that a `Footprint` counts too
        self.allocation_errors: tuple[type[Exception], ...] = (self._module.OutOfMemory,)

    def site(self, itemsize: int) -> Site:
        return self._sites.setdefault(itemsize, Site(self._index, itemsize))

    def array(self, name: str, value: object) -> DeviceArray:
        array = self._placed(name, value)
        self.itemsize = array.itemsize
        self._counted += (name != "x0") * array.itemsize * math.prod(array.shape)
        return array

    def _placed(self, name: str, value: object) -> DeviceArray:
        for original, copy in self._resident:
            if value is original:
                fits = self.itemsize in (0, copy.itemsize)
                return copy if fits else cuda.copy_of(copy, self.itemsize)
        if not cuda.holds(value):
            return cuda.upload(host_vector(name, value, self.itemsize), self._index)
        if cuda.device_of(value) != self.name:
            raise ValueError(
                f"the solve runs on {self.name} but {name} is on {cuda.device_of(value)}"
            )
        array = cuda.copy_of(value, self.itemsize)
        if not np.isfinite(array.norm()):
            raise ValueError(f"{name} has NaN or Inf values; all values must be finite")
        return array

    def norm(self, vector: DeviceArray) -> float:
        return float(vector.norm())

    def apply(self, name: str, operator: OperatorLike, vector: Array) -> Array:
        site = Site(self._index, vector.itemsize)
        with site.checked():
            result = self._function(name, operator, None, site)(cuda.upload(vector, self._index))
            if isinstance(result, self._module.DeviceArray):
                result = result.__dlpack__()
            return cuda.download(self._module.copy_of(result, vector.itemsize))

    def operator(
        self, name: str, operator: OperatorLike, rows: int, columns: int
    ) -> PythonOperator:
        exchange = self._module.DeviceArray((columns,), self.itemsize, self._index)
        self._counted += self.itemsize * columns
        function = self._function(name, operator, rows, self.site(self.itemsize))
        return self._module.PythonOperator(rows, exchange, function)  # type: ignore[no-any-return]

    def available(self) -> int:
        if self._common is not None:
            return self._common.budget
        free = int(self._module.free_memory(self._index))
        return max(free + self._counted - self.site(self.itemsize).workspace, 0)

    def solve(
        self,
        operands: Operands[DeviceArray, PythonOperator],
        x0: DeviceArray | None,
        stage: Stage,
        watch: Watch[DeviceArray] | None,
    ) -> tuple[DeviceArray, Outcome]:
        shared = (
            self._common.probe(self.itemsize) if self._common and stage.estimate_noise else None
        )
        probe_checked = shared[1].checked() if shared else ExitStack()
        with cuda.reusing_memory(), self.site(self.itemsize).checked(), probe_checked:
            return self._module.solve(*operands.arguments(x0), stage, watch, shared and shared[0])  # type: ignore[no-any-return]

    def _function(
        self, name: str, operator: OperatorLike, rows: int | None, site: Site
    ) -> Callable[[DeviceArray], object]:
        """From a `DeviceArray` to another, or to a DLPack capsule."""
        if isinstance(operator, Ours):
            return operator._on_device(site)
        if isinstance(operator, np.ndarray | list) or type(operator).__module__.startswith(
            ("scipy.", "astra.")
        ):
            raise TypeError(
                f"{name} works on the CPU but the solve runs on {self.name}; use CuPy's matrices "
                "or operators, or pass device='cpu'"
            )
        function, library = (
            product(name, operator),
            cuda.library_of(operator, self._b) or _cupy(name),
        )

        def apply(vector: DeviceArray) -> object:
            with tensors.without_graph():
                result = function(library.from_dlpack(vector))
            if cuda.device_of(result) != self.name:
                raise TypeError(
                    f"{name} returned a {type(result).__name__} that is not on {self.name}"
                )
            check_product_size(name, int(np.prod(result.shape)), rows)
            return cuda.capsule(result)

        return apply


def _cupy(name: str) -> ModuleType:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        raise ImportError(
            f"{name} needs GPU arrays to work on; install CuPy, or pass b as a GPU array"
        ) from error
