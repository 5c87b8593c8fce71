"""Operators that are not ours: matrices, linear operators and functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from abba import _checks
from abba._checks import Array
from abba._device import cuda, tensors
from abba._device.site import DeviceMap, Site


@runtime_checkable
class Ours(Protocol):
    """An operator that knows both back ends, as a `Projector` does."""

    def _on_host(self) -> Callable[[Array], Array]: ...
    def _on_device(self, site: Site) -> DeviceMap: ...


class Multiplies(Protocol):
    def __matmul__(self, vector: Any, /) -> Any: ...


class HasMatvec(Protocol):
    def matvec(self, vector: Any, /) -> Any: ...


# What they take and give is the array type of the caller's own library.
OperatorLike = Multiplies | HasMatvec | Callable[[Any], Any] | list[list[float]]


def matrix_shape(name: str, operator: OperatorLike) -> tuple[int, int] | None:
    """(rows, columns), if the operator says."""
    shape = getattr(np.asarray(operator) if isinstance(operator, list) else operator, "shape", None)
    if shape is None:
        return None
    if len(shape) != 2:
        raise ValueError(f"{name} has shape {tuple(shape)} but must be a matrix or an operator")
    return int(shape[0]), int(shape[1])


def product(name: str, operator: Any) -> Callable[[Any], Any]:
    """The operator as a function of a flat vector."""
    if isinstance(operator, list | np.matrix):
        operator = np.asarray(operator)
    # OpTomo and its transpose skip LinearOperator's constructor, so their @ fails in SciPy 1.18.
    if any(kind.__module__ == "astra.optomo" for kind in type(operator).__mro__):
        return lambda vector: operator._matvec(vector)
    if tensors.is_tensor(operator):
        return lambda vector: operator @ vector.to(operator.dtype)
    if hasattr(type(operator), "__matmul__"):
        return lambda vector: operator @ vector
    function = getattr(operator, "matvec", operator)
    if not callable(function):
        raise TypeError(
            f"{name} is of type {type(operator).__name__} but must be a projector, a matrix, an "
            "object with @, or a function of a flat vector"
        )
    return function  # type: ignore[no-any-return]


def check_product_size(name: str, size: int, rows: int | None) -> None:
    if size == 0 or rows not in (None, size):
        raise ValueError(f"{name} returned {size} values but must return {rows or 'some'}")


def host_function(
    name: str, operator: OperatorLike, rows: int | None, model: object = None
) -> Callable[[Array], Array]:
    """From a flat array to a checked one of the same type.

    An operator of PyTorch's gets tensors. So does one that refuses NumPy's arrays, if `model` is a
    tensor.
    """
    if isinstance(operator, Ours):
        return operator._on_host()
    function = product(name, operator)

    takes_tensors = tensors.is_tensor(operator) or tensors.is_module(operator)

    def call(vector: Array) -> object:
        nonlocal takes_tensors
        try:
            return function(tensors.from_numpy(vector) if takes_tensors else vector)
        except (TypeError, AttributeError):
            if takes_tensors or not tensors.is_tensor(model):
                raise
            takes_tensors = True
            return function(tensors.from_numpy(vector))

    def apply(vector: Array) -> Array:
        with tensors.without_graph():
            value = cuda.to_host(call(vector))
        if value is None:
            raise TypeError(f"{name} returned None but must return the product")
        result = _checks.real_array(f"the result of {name}", value, vector.dtype).reshape(-1)
        check_product_size(name, result.size, rows)
        return _checks.finite(f"the result of {name}", result)

    return apply
