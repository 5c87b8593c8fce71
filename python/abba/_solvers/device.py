"""The CUDA back end, as the driver sees it."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._operators.base import Projector
from abba._operators.foreign import check_product_size, product
from abba._solvers.host import Host, Outcome, Watch
from abba._solvers.options import Plan


def choose_backend(device: str | None, b: Any, *operators: Any) -> Host:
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


class Device(Host):
    memory_name = "GPU memory"

    def __init__(self, index: int, b: Any) -> None:
        super().__init__()
        self.name = f"cuda:{index}"
        self._index = index
        self._module = cuda.load()
        self._b = b
        self.allocation_errors = (self._module.OutOfMemory,)

    def array(self, name: str, value: Any) -> Any:
        if not cuda.holds(value):
            return cuda.upload(super().array(name, value), self._index)
        if cuda.device_of(value) != self.name:
            raise ValueError(
                f"the solve runs on {self.name} but {name} is on {cuda.device_of(value)}"
            )
        array = cuda.copy_of(value, self.itemsize)
        self.itemsize = array.itemsize
        if not np.isfinite(array.norm()):
            raise ValueError(f"{name} has NaN or Inf values; all values must be finite")
        return array

    def norm(self, vector: Any) -> float:
        return float(vector.norm())

    def apply(self, name: str, operator: Any, vector: Array) -> Array:
        result = self._function(name, operator, None)(cuda.upload(vector, self._index))
        return cuda.download(self._module.copy_of(result, vector.itemsize))

    def operator(self, name: str, operator: Any, rows: int, columns: int) -> Any:
        exchange = self._module.DeviceArray((columns,), self.itemsize, self._index)
        return self._module.PythonOperator(rows, exchange, self._function(name, operator, rows))

    def available(self) -> int:
        return int(self._module.free_memory(self._index))

    def solve(
        self, operators: list[Any], b: Any, x0: Any, x_true: Any, plan: Plan, watch: Watch | None
    ) -> tuple[Any, Outcome]:
        return self._module.solve(*operators, b, x0, x_true, plan, watch)  # type: ignore[no-any-return]

    def _function(self, name: str, operator: Any, rows: int | None) -> Callable[[Any], Any]:
        """From a `DeviceArray` to a DLPack capsule."""
        if isinstance(operator, Projector):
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

        def apply(vector: Any) -> Any:
            result = function(library.from_dlpack(vector))
            if cuda.device_of(result) != self.name:
                raise TypeError(
                    f"{name} returned a {type(result).__name__} that is not on {self.name}"
                )
            check_product_size(name, int(np.prod(result.shape)), rows)
            return cuda.capsule(result)

        return apply


def _cupy(name: str) -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        raise ImportError(
            f"{name} needs GPU arrays to work on; install CuPy, or pass b as a GPU array"
        ) from error
