"""The CUDA back end, as the driver sees it."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._operators.base import Projector
from abba._operators.foreign import OperatorLike, Ours, check_product_size, product
from abba._solvers.backend import Backend, Outcome, Watch
from abba._solvers.host import Host, host_vector
from abba._solvers.stage import Stage

if TYPE_CHECKING:
    from abba._cuda import DeviceArray, PythonOperator


def choose_backend(device: str | None, b: object, *operators: OperatorLike) -> Backend[Any, Any]:
    """Where the caller says; otherwise where `b` is, or else where the operators are."""
    places = [cuda.device_of(b)]
    places += [o.device if isinstance(o, Projector) else cuda.device_of(o) for o in operators]
    gpus = [place for place in places if place != "cpu"]
    if device is None or (device == "cuda" and gpus):
        device = gpus[0] if gpus else "cpu"
    if cuda.check_name(device) == "cpu":
        return Host()
    index = cuda.usable_index(device)
    if elsewhere := [place for place in gpus if cuda.index_of(place) != index]:
        raise ValueError(
            f"the solve runs on cuda:{index} but b or an operator is on {elsewhere[0]}"
        )
    return Device(index, b)


class Device:
    """A `Backend` on one GPU. `b` tells which array library the caller's operators expect."""

    memory_name = "GPU memory"

    def __init__(self, index: int, b: object) -> None:
        self.itemsize = 0
        self.name = f"cuda:{index}"
        self._index = index
        self._module = cuda.load()
        self._b = b
        self.allocation_errors: tuple[type[Exception], ...] = (self._module.OutOfMemory,)

    def array(self, name: str, value: object) -> DeviceArray:
        if not cuda.holds(value):
            vector = host_vector(name, value, self.itemsize)
            self.itemsize = vector.itemsize
            return cuda.upload(vector, self._index)
        if cuda.device_of(value) != self.name:
            raise ValueError(
                f"the solve runs on {self.name} but {name} is on {cuda.device_of(value)}"
            )
        array = cuda.copy_of(value, self.itemsize)
        self.itemsize = array.itemsize
        if not np.isfinite(array.norm()):
            raise ValueError(f"{name} has NaN or Inf values; all values must be finite")
        return array

    def norm(self, vector: DeviceArray) -> float:
        return float(vector.norm())

    def apply(self, name: str, operator: OperatorLike, vector: Array) -> Array:
        result = self._function(name, operator, None)(cuda.upload(vector, self._index))
        return cuda.download(self._module.copy_of(result, vector.itemsize))

    def operator(
        self, name: str, operator: OperatorLike, rows: int, columns: int
    ) -> PythonOperator:
        exchange = self._module.DeviceArray((columns,), self.itemsize, self._index)
        return self._module.PythonOperator(rows, exchange, self._function(name, operator, rows))  # type: ignore[no-any-return]

    def available(self) -> int:
        return int(self._module.free_memory(self._index))

    def solve(
        self,
        A: PythonOperator,
        B: PythonOperator,
        L: PythonOperator | None,
        b: DeviceArray,
        x0: DeviceArray | None,
        x_true: DeviceArray | None,
        support: DeviceArray | None,
        roots: DeviceArray | None,
        stage: Stage,
        watch: Watch[DeviceArray] | None,
    ) -> tuple[DeviceArray, Outcome]:
        return self._module.solve(A, B, L, b, x0, x_true, support, roots, stage, watch)  # type: ignore[no-any-return]

    def _function(
        self, name: str, operator: OperatorLike, rows: int | None
    ) -> Callable[[DeviceArray], object]:
        """From a `DeviceArray` to a DLPack capsule."""
        if isinstance(operator, Ours):
            ours = operator._on_device(self._index)
            return lambda vector: ours(vector).__dlpack__()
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
