"""What all of our projectors share: shapes, and use like a matrix."""

from __future__ import annotations

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from abba import _checks, _core
from abba._checks import Array, Shape
from abba._device import cuda, tensors
from abba._device.lanes import DeviceLanes
from abba._device.site import DeviceMap, Site
from abba._geometry import Geometry
from abba._pickling import Public

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

Lanes = _core.Lanes | DeviceLanes
GIVE_DATA = ("forward", "pixel_transpose", "fbp_transpose")  # the kinds that take an image


def check_geometry(geometry: object) -> None:
    if not isinstance(geometry, Geometry):
        hint = (
            "; convert ASTRA's dicts with abba.from_astra"
            if isinstance(geometry, dict | tuple)
            else ""
        )
        raise TypeError(
            f"geometry is of type {type(geometry).__name__} but must be an abba.ParallelBeam, "
            f"FanBeam, ConeBeam or Geometry{hint}"
        )


def check_sinogram_shape(
    name: str, shape: Shape, geometry: Geometry, *, flat: bool = False, stack: bool = False
) -> None:
    """Refuse data that do not fit the geometry, and name the likely fix."""
    expected = geometry.sinogram_shape
    if shape == expected or (flat and shape == (math.prod(expected),)):
        return
    if stack and len(shape) == 3 and shape[::2] == expected and shape[1] > 0:
        return
    panel = " x ".join(map(str, expected[1:]))
    hint = ""
    if len(shape) == 2 and shape[::-1] == expected:
        hint = f"; pass {name}.T"
    elif len(shape) == 3 and expected in ((shape[1], shape[0], shape[2]), shape[1:]):
        hint = f"; if that is (rows, angles, columns), as in ASTRA, pass {name}.transpose(1, 0, 2)"
    elif shape[-1:] == expected[-1:] and shape[0] != expected[0]:
        hint = "; there must be one angle per view"
    raise ValueError(
        f"{name} has shape {shape} but the geometry has {expected[0]} angles and {panel} "
        f"detectors{hint}"
    )


class _Call:
    """Unpickles as what the function returns."""

    def __init__(self, function: Callable[[], object]) -> None:
        self._function = function

    def __reduce__(self) -> tuple[object, ...]:
        return self._function, ()


class Projector(ABC):
    """A forward or back projector, made by `projectors` and applied with ``@``.

    A PyTorch tensor gives a tensor. It may have batch axes in front, and the product is
    differentiable: by the exact transpose on the CPU, and by ASTRA's unmatched partner on CUDA.

    Attributes
    ----------
    geometry : Geometry
    kind : {"forward", "pixel", "transpose", "filtered"}
    input_shape, output_shape : tuple
        Of the arrays that it maps between. It also maps flat vectors to flat vectors.
    shape : (rows, columns)
        As a matrix.
    device : str
        "cpu", "cuda" or "cuda:N".

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> A, B = abba.projectors(abba.ParallelBeam([0.0], detectors=2))
    >>> A @ np.array([[1.0, 2.0], [3.0, 4.0]])
    array([[4., 6.]])
    """

    dtype = np.dtype(np.float32)  # the least that it computes in; SciPy's LinearOperator asks
    __array_ufunc__ = None
    _engine = "native"
    _window: Any = "ram-lak"

    def __init__(self, geometry: Geometry, kind: str, device: str = "cpu") -> None:
        self.geometry = geometry
        self.kind = kind
        self.device = device
        shapes = (geometry.image_shape, geometry.sinogram_shape)
        self.input_shape, self.output_shape = shapes if kind in GIVE_DATA else shapes[::-1]
        self.shape = (math.prod(self.output_shape), math.prod(self.input_shape))

    def __matmul__(self, array: Any) -> Any:
        if tensors.is_tensor(array):
            from abba._operators.autograd import product

            return product(self, array)
        if cuda.holds(array):
            return self._with_device_array(array)
        shape = self._check_shape(np.shape(array))
        name = "image" if self.kind == "forward" else "sinogram"
        return self._on_host()(_checks.real_array(name, array).reshape(-1)).reshape(shape)

    def _with_device_array(self, array: Any) -> Any:
        shape, vector = self._check_shape(tuple(array.shape)), cuda.copy_of(array)
        site = Site(vector.device, vector.itemsize)
        with site.checked():
            product = cuda.copy_of(self._on_device(site)(vector), vector.itemsize)
        return cuda.like(array, product.reshape(shape))

    def _check_shape(self, shape: Shape) -> Shape:
        """Returns that of the product."""
        if self.kind not in GIVE_DATA:
            check_sinogram_shape("sinogram", shape, self.geometry, flat=True)
        elif shape not in (self.input_shape, self.shape[1:]):
            raise ValueError(
                f"image has shape {shape} but the geometry's image_shape is {self.input_shape}"
            )
        return self.shape[:1] if len(shape) == 1 else self.output_shape

    def matvec(self, vector: Any) -> Any:
        """The product with a flat vector, for `scipy.sparse.linalg.aslinearoperator`."""
        return self @ vector.reshape(-1)

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle is a call of the public `projectors`, so it names nothing private."""
        forward = self.kind == "forward"
        make = partial(
            Public("abba:projectors"),
            self.geometry,
            "pixel" if forward else self.kind,
            self._engine,
            self.device,
            window=self._window,
        )
        return operator.getitem, (_Call(make), 0 if forward else 1)

    def __repr__(self) -> str:
        return (
            f"<{self.kind} projector on {self.device}: {self.input_shape} -> {self.output_shape}>"
        )

    @abstractmethod
    def _on_host(self) -> Callable[[Array], Array]:
        """The product with a checked, flat array. A `_core.Operator` runs without the GIL."""

    def _on_batch(self, vectors: Array) -> Array:
        """The products with the rows of a checked matrix."""
        apply = self._on_host()
        return apply(vectors[0])[None] if len(vectors) == 1 else np.stack([*map(apply, vectors)])

    def _on_tensor(self, rows: Any) -> Any:
        """The differentiable products with the rows of a checked PyTorch matrix."""
        from abba._operators.autograd import row_products

        return row_products(self, rows)

    @cached_property
    def _adjoint(self) -> Projector:
        """What carries a gradient back."""
        raise TypeError(f"{self!r} is not differentiable")

    def _on_device(self, site: Site) -> DeviceMap:
        raise ValueError(
            "the native projectors run on the CPU but the data are on a GPU; make them with "
            "abba.projectors(geometry, device='cuda'), or pass device='cpu'"
        )

    def _into(self, vector: DeviceArray, out: DeviceArray) -> None:
        """Fills `out` with the product. Both are float32 on a GPU; data have rows first."""
        raise TypeError(f"{self!r} does not work on data that stay on a GPU")

    def _in_lane(self, lanes: Lanes, index: int) -> Projector:
        """A twin whose products are computed together with those of other slices, if it can."""
        return self

    def _within(self, support: Array) -> Projector:
        """A twin that need not compute the pixels outside this (y, x) mask, if that saves time."""
        return self
