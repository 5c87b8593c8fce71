"""Turns dataclasses of decisions into JSON's types and back, without changing a bit of them."""

from __future__ import annotations

import base64
import math
import types
import typing
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from abba._checks import Array

_MOST_VALUES = 1 << 32  # of a mask, which is 65,536 pixels across
_NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they are written as text


def plain(value: Any, special: Mapping[type, Callable[[Any], Any]]) -> Any:
    """The value in JSON's types. `special` has a function for the instances of some classes."""
    for kind, convert in special.items():
        if isinstance(value, kind):
            return convert(value)
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name), special) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return _plain_array(value)
    if isinstance(value, range):
        return [value.start, value.stop, value.step]
    if isinstance(value, dict):
        return {name: plain(each, special) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, special) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _plain_array(array: Array) -> dict[str, Any]:
    """A mask is given by the lengths of its runs, from one of False values on. Bytes are packed."""
    if array.dtype.kind == "b":
        edges = np.flatnonzero(np.diff(array.ravel(), prepend=False))
        runs = np.diff(edges, prepend=0, append=array.size)
        return {"type": "bool", "shape": list(array.shape), "runs": runs.tolist()}
    if array.dtype == np.uint8:
        packed = base64.b64encode(zlib.compress(array.tobytes())).decode()
        return {"type": "uint8", "shape": list(array.shape), "zlib": packed}
    values = array.ravel().tolist()
    values = values if np.isfinite(array).all() else plain(values, {})
    return {"type": array.dtype.name, "shape": list(array.shape), "values": values}


def restored(kind: Any, data: Any, special: Mapping[type, Callable[[Any], Any]]) -> Any:
    """The value of this annotated type that `plain` made the data of.

    A field that the data lack has its default. Anything unfit raises a TypeError or a ValueError.
    """
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if kind is Any:
        return float(data) if isinstance(data, str) and data in _NOT_FINITE else data
    if origin is typing.Literal:
        return data
    if origin in (typing.Union, types.UnionType):  # always of one type and None
        return None if data is None else restored(parts[0], data, special)
    if kind in special:
        return special[kind](data)
    if is_dataclass(kind):
        hints, own = typing.get_type_hints(kind), {field.name for field in fields(kind)}
        if unknown := _expect(data, dict).keys() - own:
            raise ValueError(f"{min(unknown)!r} is no field that this release knows")
        values = {name: restored(hints[name], each, special) for name, each in data.items()}
        return kind(**values)  # type: ignore[operator]
    if origin is dict:
        return {key: restored(parts[1], each, special) for key, each in _expect(data, dict).items()}
    if origin is tuple:
        kinds = parts[:1] * len(_expect(data, list)) if parts[-1] is Ellipsis else parts
        return tuple(restored(*pair, special) for pair in zip(kinds, data, strict=True))
    if kind is range:
        return range(*_expect(data, list))
    if kind is float:
        return float(data if data in _NOT_FINITE else _expect(data, int | float))
    return _restored_array(data) if kind == Array else _expect(data, kind)


def _restored_array(data: Any) -> Array:
    shape, dtype = _expect(data, dict).get("shape"), np.dtype(_expect(data.get("type"), str))
    if dtype.kind in "fi":
        return np.array(_expect(data.get("values"), list), dtype).reshape(shape)
    if dtype == np.uint8:
        return _unpacked(_expect(data.get("zlib"), str), _expect(shape, list))
    runs = np.array(_expect(data.get("runs"), list), int)
    if not runs.sum() == math.prod(_expect(shape, list)) <= _MOST_VALUES:
        raise ValueError("the runs of a mask do not fill its shape")
    return np.asarray(np.arange(len(runs)) % 2 == 1).repeat(runs).reshape(shape)


def _unpacked(text: str, shape: list[int]) -> Array:
    if not 0 < (size := math.prod(shape)) <= _MOST_VALUES:
        raise ValueError("packed bytes have an impossible shape")
    try:
        values = zlib.decompressobj().decompress(base64.b64decode(text), size)
    except zlib.error as error:
        raise ValueError("packed bytes are damaged") from error
    return np.frombuffer(values, np.uint8).reshape(shape)


def _expect(data: Any, kind: Any) -> Any:
    if not isinstance(data, kind):
        raise TypeError(f"{str(data)[:40]} stands where {getattr(kind, '__name__', kind)} belongs")
    return data
