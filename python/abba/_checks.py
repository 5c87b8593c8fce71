"""Checks of arguments, made once at the public boundary."""

from __future__ import annotations

import difflib
import math
import numbers
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
_BIDI = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"  # these reorder what follows


def choice(name: str, value: object, allowed: Collection[str | None], also: str = "") -> None:
    """Refuse a value that is not one of `allowed`, and suggest the nearest."""
    if (value is None or isinstance(value, str)) and value in allowed:
        return
    near = difflib.get_close_matches(str(value).lower(), [str(a) for a in allowed], n=1)
    hint = f"; did you mean {'None' if near[0] == 'None' else repr(near[0])}?" if near else ""
    expected = ", ".join(map(repr, allowed)) + (f" or {also}" if also else "")
    raise ValueError(f"{name} is {value!r} but must be one of {expected}{hint}")


def number(
    name: str, value: object, *, above: float = -math.inf, least: float = -math.inf
) -> float:
    """A finite real number, greater than `above` and at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r} but must be a number")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} is {result} but must be finite")
    if result <= above:
        raise ValueError(f"{name} is {result:g} but must be greater than {above:g}")
    if result < least:
        raise ValueError(f"{name} is {result:g} but must be at least {least:g}")
    return result


def count(name: str, value: object, *, least: int = 1, most: int = 2**31 - 1) -> int:
    """A whole number in [least, most]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} is {value!r} but must be a whole number")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} is {value} but must be between {least} and {most}")
    return int(value)


def real_array(name: str, value: object, dtype: DTypeLike | None = None) -> Array:
    """A C-contiguous float32 or float64 array, copied only if it is not one already."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first, as abba.prepare.repair does")
    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} has type {array.dtype} but must hold real numbers")
    if dtype is None:
        dtype = np.float32 if np.result_type(array.dtype, np.float32) == np.float32 else np.float64
    with np.errstate(over="ignore"):
        return np.require(array, dtype, ["C", "A"])


def finite(name: str, array: Array) -> Array:
    """Refuse NaN and Inf, and say where the first one is."""
    if array.size and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        bad = ~np.isfinite(array)
        first = tuple(int(i) for i in np.unravel_index(bad.argmax(), array.shape))
        raise ValueError(
            f"{name} has {np.count_nonzero(bad)} NaN or Inf values, the first at index {first}; "
            "all values must be finite"
        )
    return array


def flag(name: str, value: object) -> bool:
    """True or False. Text such as "no" would otherwise count as true."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} is {value!r} but must be True or False")
    return bool(value)


def projections(name: str, value: object) -> Array:
    """A `real_array` with an axis of views first and one of columns last."""
    array = real_array(name, value)
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(
            f"{name} has shape {array.shape} but must be (views, columns) or (views, rows, columns)"
        )
    return array


def one_per_view(name: str, value: object, data: Array) -> Array:
    array = finite(name, real_array(name, value, float))
    if array.shape != data.shape[:1]:
        raise ValueError(f"{name} has shape {array.shape} but there are {len(data)} views")
    return array


def printable(text: object) -> str:
    """A user's text, with what a terminal or a font would act on spelt out instead."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in hidden or c in _BIDI else c for c in str(text)
    )
