"""A stand-in for CuPy on the emulated device: arrays, `from_dlpack` and a matrix."""

import ctypes
import sys
from contextlib import contextmanager

import numpy as np

runtime = None  # set by the `emulator` fixture
_CODES = {"i": 0, "u": 1, "f": 2, "c": 5, "b": 6}
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Tensor(ctypes.Structure):
    _fields_ = [
        ("data", ctypes.c_void_p),
        ("device_type", ctypes.c_int32),
        ("device_id", ctypes.c_int32),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
        ("lanes", ctypes.c_uint16),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("byte_offset", ctypes.c_uint64),
    ]


def tensor_in(capsule):
    return Tensor.from_address(_pointer_in(capsule, b"dltensor"))


@contextmanager
def device_code(wait=True):
    """Code in here may touch device memory. Without `wait` it is on a stream of its own."""
    if wait:
        assert runtime.library.emulation_drain() == 0
    runtime.library.emulation_allow_access(1)
    try:
        yield
    finally:
        runtime.library.emulation_allow_access(0)


class Array:
    """`view` is a NumPy view of device memory, which faults outside `device_code`."""

    def __init__(self, owner, view):
        self._owner, self.view = owner, view
        self.shape, self.dtype = view.shape, view.dtype
        self.pointer = ctypes.c_void_p(view.ctypes.data)

    def __getitem__(self, index):
        return Array(self._owner, self.view[index])

    def get(self):
        with device_code():
            return self.view.copy()

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __array_namespace__(self):
        return sys.modules[__name__]

    def __dlpack_device__(self):
        return self._owner.__dlpack_device__()

    def __dlpack__(self, stream=None):
        assert stream == 1, "a consumer must name its stream"
        capsule = self._owner.__dlpack__()
        tensor, view = tensor_in(capsule), self.view
        sizes = [*view.shape, *(stride // view.itemsize for stride in view.strides)]
        store = _LAYOUTS.setdefault(tuple(sizes), (ctypes.c_int64 * len(sizes))(*sizes))
        tensor.ndim, tensor.code, tensor.bits = (
            view.ndim,
            _CODES[view.dtype.kind],
            8 * view.itemsize,
        )
        tensor.shape = store
        tensor.strides = ctypes.cast(ctypes.byref(store, 8 * view.ndim), type(tensor.strides))
        tensor.byte_offset = view.ctypes.data - tensor.data
        return capsule


_LAYOUTS = {}  # capsules point into these


def from_dlpack(owner):
    capsule = owner.__dlpack__(stream=1, max_version=(1, 0))
    tensor = tensor_in(capsule)
    assert not tensor.strides
    shape = tensor.shape[: tensor.ndim]
    memory = (ctypes.c_char * (int(np.prod(shape)) * tensor.bits // 8)).from_address(tensor.data)
    return Array(owner, np.ndarray(shape, f"f{tensor.bits // 8}", memory))


def asarray(values, device=0):
    values = np.ascontiguousarray(values)
    owner = sys.modules["abba._cuda"].DeviceArray((-(-values.nbytes // 4),), 4, device)
    array = Array(
        owner,
        from_dlpack(owner)
        .view.view("u1")[: values.nbytes]
        .view(values.dtype)
        .reshape(values.shape),
    )
    with device_code():
        array.view[...] = values
    return array


class Matrix:
    """Applies a host operator as if it were a GPU kernel, into memory of its own."""

    def __init__(self, operator, device=0):
        self.operator, self.shape, self.device = operator, operator.shape, device
        self.out = asarray(np.zeros(operator.shape[0]), device)

    def __matmul__(self, vector):
        with device_code():
            self.out.view[...] = self.operator @ vector.view
        return self.out
