"""Loading the CUDA module, and moving arrays to and from it through DLPack."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from abba import _core
from abba._checks import Array
from abba._device import tensors

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_DLPACK_CUDA = (2, 13)  # device memory, and managed memory
_BUILD_HINT = 'reinstall from the source folder with `ABBA_CUDA=1 pip install ".[cuda]"`'


class Tensor(Protocol):
    """An array of any library that speaks DLPack."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def __dlpack_device__(self) -> tuple[int, int]: ...
    def __dlpack__(self, *, stream: int | None = None) -> object: ...


AnyArray = ArrayLike | Tensor


@functools.cache
def load() -> ModuleType:
    """`abba._cuda`, or an error that says why there is none."""
    if "abba._cuda" not in sys.modules and importlib.util.find_spec("abba._cuda") is None:
        raise RuntimeError(f"this abba has no CUDA build ({_core.cuda_build}); {_BUILD_HINT}")
    try:
        return importlib.import_module("abba._cuda")
    except ImportError as error:
        raise RuntimeError(f"abba's CUDA build does not load ({error}); {_BUILD_HINT}") from error


def check_name(device: object) -> str:
    if not isinstance(device, str) or not re.fullmatch(r"cpu|cuda(:[0-9]{1,6})?", device):
        raise ValueError(f"device is {device!r} but must be 'cpu', 'cuda' or 'cuda:N'")
    return device


def index_of(device: str) -> int:
    return int(device.partition(":")[2] or 0)


def usable_index(device: str) -> int:
    """The device's number, or an error that says whether the build, driver or device is missing."""
    count, index = load().device_count(), index_of(device)
    if index >= count:
        raise RuntimeError(
            f"there is no CUDA device {index}: the driver shows {count}, from cuda:0 on"
        )
    return index


def holds(array: object) -> TypeGuard[Tensor]:
    """Whether this is an array in a GPU's memory."""
    if tensors.is_tensor(array):
        return array.is_cuda
    return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] in _DLPACK_CUDA


def device_of(array: object) -> str:
    """Of an array, or of a sparse matrix or operator of CuPy's, which do not say."""
    if holds(array):
        return f"cuda:{array.__dlpack_device__()[1]}"
    if not any(kind.__module__.startswith("cupyx.") for kind in type(array).__mro__):
        return "cpu"
    values = getattr(array, "data", None)
    return device_of(values) if holds(values) else f"cuda:{load().current_device()}"


@contextmanager
def current(index: int) -> Iterator[None]:
    """Makes a device current for a while, and undoes what other libraries do to that choice."""
    module = load()
    previous = module.current_device()
    module.set_device(index)
    try:
        yield
    finally:
        module.set_device(previous)


def capsule(tensor: Tensor) -> object:
    """The producer orders its work before the legacy default stream, which `assign` waits for."""
    with current(tensor.__dlpack_device__()[1]):  # or PyTorch refuses
        return (tensors.plain(tensor) if tensors.is_tensor(tensor) else tensor).__dlpack__(stream=1)


def copy_of(tensor: Tensor, itemsize: int = 0) -> DeviceArray:
    """A flat `DeviceArray`; by default float32, unless that would lose digits."""
    usable_index(device_of(tensor))
    copy: DeviceArray = load().copy_of(capsule(tensor), itemsize)
    return copy


def upload(array: Array, index: int) -> DeviceArray:
    copy: DeviceArray = load().DeviceArray((array.size,), array.itemsize, index)
    copy.upload(array)
    return copy


def download(array: DeviceArray) -> Array:
    copy = np.empty(array.shape, f"f{array.itemsize}")
    array.download(copy)
    return copy


def to_host(array: object) -> object:
    if holds(array):
        return download(copy_of(array)).reshape(array.shape)
    return tensors.plain(array).cpu().numpy() if tensors.is_tensor(array) else array


def library_of(*objects: object) -> ModuleType | None:
    """The array library that the first GPU object comes from. It shares, never copies."""
    for item in objects:
        name = "torch" if tensors.is_tensor(item) else type(item).__module__.partition(".")[0]
        if name == "cupyx" or holds(item):
            if hasattr(item, "__array_namespace__"):
                namespace: ModuleType = item.__array_namespace__()
                return namespace
            module = sys.modules.get("cupy" if name == "cupyx" else name)
            if hasattr(module, "from_dlpack"):
                return module
    return None


def like(model: object, array: Any) -> Any:
    """A `DeviceArray` or NumPy array, as the kind of array that `model` is."""
    if not holds(model):
        if tensors.is_tensor(array):
            return array
        array = array if isinstance(array, np.ndarray) else download(array)
        return tensors.from_numpy(array).to(model.device) if tensors.is_tensor(model) else array
    if not holds(array):
        array = upload(np.ascontiguousarray(array), index_of(device_of(model))).reshape(array.shape)
    library = library_of(model)
    return array if library is None else library.from_dlpack(array)
