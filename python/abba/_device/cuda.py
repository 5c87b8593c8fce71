"""Loading the CUDA module, and moving arrays to and from it through DLPack."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from abba import _core, _system
from abba._checks import Array
from abba._device import tensors

if TYPE_CHECKING:
    from abba._cuda import DeviceArray, Fft

_DLPACK_CUDA = (2, 13)  # device memory, and managed memory
_DLPACK_KINDS = "iuf"  # by their codes
_CUDA_12 = 60  # the oldest compute capability that it is built for
_PLANS = 32  # of FFTs, that are kept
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
        hint = _BUILD_HINT if _system.IS_LINUX else "pass --device cpu"
        raise RuntimeError(f"this abba has no CUDA build ({_core.cuda_build}); {hint}")
    try:
        return importlib.import_module("abba._cuda")
    except ImportError as error:
        raise RuntimeError(f"abba's CUDA build does not load ({error}); {_BUILD_HINT}") from error


def check_name(device: object, several: bool = False) -> str:
    """With `several`, also such as "cuda:0,1" or "cuda:all"."""
    numbers = r"(all|[0-9]{1,6}(,[0-9]{1,6})*)" if several else "[0-9]{1,6}"
    if not isinstance(device, str) or not re.fullmatch(f"cpu|cuda(:{numbers})?", device):
        more = "; several GPUs are 'cuda:0,1' or 'cuda:all'" + ", in reconstruct" * (not several)
        raise ValueError(f"device is {device!r} but must be 'cpu', 'cuda' or 'cuda:N'{more}")
    return device


def indices_of(device: str) -> list[int]:
    numbers = device.partition(":")[2] or "0"
    if numbers == "all":
        return [*range(load().device_count())]
    return [*dict.fromkeys(map(int, numbers.split(",")))]


def index_of(device: str) -> int:
    """Of the first, if it names several."""
    return indices_of(device)[0]


def usable_index(device: str) -> int:
    """The device's number, or an error that says whether the build, driver or device is missing."""
    count, index = load().device_count(), index_of(device)
    if index >= count:
        raise RuntimeError(
            f"there is no CUDA device {index}: the driver shows {count}, from cuda:0 on"
        )
    if (own := load().capability(index)) < (oldest := load().oldest_capability):
        remedy = "build abba with CUDA 12 (see the manual's page on GPUs), or " * (own >= _CUDA_12)
        raise RuntimeError(
            f"CUDA device {index} has the compute capability {own / 10}, and this build needs "
            f"{oldest / 10} or more; {remedy}pass --device cpu"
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
    scope = load().DeviceScope(index)
    try:
        yield
    finally:
        scope.end()


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Within it, all memory that is dropped on a GPU is kept there for the next array."""
    load().keep_idle_memory(True)
    try:
        yield
    finally:
        load().keep_idle_memory(False)


@functools.lru_cache(_PLANS)
def fft(shape: tuple[int, ...], count: int, index: int) -> Fft:
    """cuFFT's transforms of `count` arrays of this shape. They are slow to plan, and are kept."""
    transforms: Fft = load().Fft(shape, count, index)
    return transforms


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
    load().upload(copy, array)
    return copy


def empty(shape: Sequence[int], index: int, dtype: DTypeLike = np.float32) -> DeviceArray:
    kind = np.dtype(dtype)
    array: DeviceArray = load().DeviceArray(
        shape, kind.itemsize, index, _DLPACK_KINDS.index(kind.kind)
    )
    return array


def table(values: Array, index: int, dtype: DTypeLike = np.float32) -> DeviceArray:
    """A copy on this GPU, in the same shape. The host does not wait for it."""
    copy = empty(values.shape, index, dtype)
    load().upload(copy, np.ascontiguousarray(values, dtype))
    return copy


def copy_into(target: DeviceArray, values: DeviceArray | Array) -> None:
    """As many float32 values, from the host or from the same GPU."""
    if isinstance(values, np.ndarray):
        load().upload(target, np.ascontiguousarray(values, np.float32))
    else:
        target.assign(values)


def contiguous(array: DeviceArray) -> DeviceArray:
    """The array itself if it is float32 in C order, and otherwise such a copy."""
    if array.contiguous and dtype_of(array) == np.float32:
        return array
    copy = empty(array.shape, array.device)
    copy.assign(array)
    return copy


def swapped(array: DeviceArray) -> DeviceArray:
    """A float32 copy, with the first two axes exchanged."""
    return contiguous(array.swapaxes(0, 1))


def cropped(array: DeviceArray, region: Sequence[slice]) -> DeviceArray:
    """A view of this part of the last axes."""
    for axis, part in enumerate(region, len(array.shape) - len(region)):
        kept = range(array.shape[axis])[part]
        array = array.narrow(axis, kept.start, len(kept))
    return array


def norms(array: DeviceArray) -> Array:
    """Of each part along the first axis."""
    squares = empty(array.shape[:1], array.device, np.float64)
    load().squared_norms(array, squares)
    return np.sqrt(download(squares))


def scale(array: DeviceArray, factors: DeviceArray) -> None:
    """Multiplies the array in place by factors that have as many axes, and broadcast to it."""
    load().multiply(array, factors.broadcast_to(array.shape), array)


def dtype_of(array: DeviceArray) -> np.dtype[Any]:
    return np.dtype(f"{_DLPACK_KINDS[array.code]}{array.itemsize}")


def download(array: DeviceArray) -> Array:
    copy = np.empty(array.shape, dtype_of(array))
    load().download(array, copy)
    return copy


def download_together(arrays: Sequence[DeviceArray]) -> list[Array]:
    """Copies of these arrays in float32, for which the host waits only once."""
    sizes = [math.prod(array.shape) for array in arrays]
    starts = np.cumsum([0, *sizes]).tolist()
    packed = empty((starts[-1],), arrays[0].device)
    for array, start, size in zip(arrays, starts, sizes, strict=False):
        packed.part(start, size).assign(array)
    parts = np.split(download(packed), starts[1:-1])
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]


def on_host(image: DeviceArray | Array) -> Array:
    """A float32 image of ours as a NumPy array, wherever it is."""
    return image if isinstance(image, np.ndarray) else download(contiguous(image))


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
