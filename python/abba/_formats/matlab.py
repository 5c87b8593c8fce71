"""MATLAB files: plain arrays and HelTomo's structs, in version 5 to 7 and in 7.3."""

from __future__ import annotations

import functools
import math
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from itertools import islice
from pathlib import Path

import numpy as np

from abba import _memory
from abba._checks import Array, Shape
from abba._formats import hdf5, named
from abba._formats.contents import Contents, Length, length_unit
from abba._formats.stored import Frames, Reversed, Stored, UnreadableError

_MOST_VALUES = 2**31  # the format's own limit, before version 7.3
_SMALL = 1 << 24  # bytes; a larger variable is loaded only when it is needed
_MATRIX, _COMPRESSED = 14, 15  # types of data elements
_VALUE_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # those of numbers and of text
_OF_VALUES, _COMPLEX = range(4, 16), 0x800  # the classes that hold no other arrays; a flag
_HEADER = 128  # bytes
_CLASSES = {2: "struct"} | dict(
    enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6)
)


@dataclass(frozen=True)
class _Variable(Stored):
    def _read(self, index: tuple[slice, ...]) -> Array:
        array = _load(self.path, self.path.stat().st_mtime_ns, self.name.partition("/")[0])[
            self.name
        ]
        if array.dtype.kind == "c":
            raise UnreadableError(f"{self.label} holds complex numbers")
        return array[index]


@dataclass(frozen=True)
class _Entry:
    shape: Shape
    kind: str | None  # a NumPy type, or "struct"
    size: int  # in bytes, once it is unpacked
    place: range  # in the file


def _listing(path: Path) -> dict[str, _Entry]:
    """From the variables' headers alone. SciPy's `whosmat` unpacks far more than those."""
    listing, length = {}, path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER)[-2:] == b"IM" else ">"
        while (first := file.tell()) < length:
            start = file.read(4096)
            element, size = struct.unpack_from(f"{order}II", start)
            if first + 8 + size > length:
                raise UnreadableError(f"{path} is truncated: a variable runs past its end")
            if element == _COMPRESSED:
                start = zlib.decompressobj().decompress(start[8:], 1024)
            flags, shape, name = islice(_elements(start, order), 3)
            kind = _CLASSES.get(struct.unpack_from(f"{order}I", flags)[0] & 0xFF)
            listing[name.decode("latin-1")] = _Entry(
                struct.unpack(f"{order}{len(shape) // 4}i", shape) if kind else (),
                kind,
                struct.unpack_from(f"{order}II", start)[1],
                range(first, file.seek(first + 8 + size)),
            )
    return listing


def _elements(matrix: bytes, order: str) -> Iterator[bytes]:
    at = 8
    while True:
        tag, size = struct.unpack_from(f"{order}II", matrix, at)
        short = tag >> 16  # up to four bytes share the tag's eight
        yield matrix[at + 4 :][:short] if short else matrix[at + 8 :][:size]
        at += 8 if short else 8 + -(-size // 8) * 8


@functools.lru_cache(maxsize=4)
def _load(path: Path, modified: int, variable: str) -> dict[str, Array]:
    """Before version 7.3 a variable can only be read whole, so the last few are kept."""
    from scipy import io

    entry = _listing(path)[variable]
    shape, size = entry.shape, entry.size
    if math.prod(shape) > _MOST_VALUES:
        raise UnreadableError(
            f"{variable} in {path} has shape {shape}, beyond the limit of {_MOST_VALUES} values"
        )
    if size > _SMALL and 2 * size > (available := _memory.available()):
        raise MemoryError(
            f"{variable} in {path} can only be read whole, which needs {_memory.pretty(2 * size)}, "
            f"but {_memory.pretty(available)} is available; save it with MATLAB's -v7.3"
        )
    with path.open("rb") as file:
        header = file.read(_HEADER)
        file.seek(entry.place.start)
        matrix = file.read(len(entry.place))
    order = "<" if header[-2:] == b"IM" else ">"
    if struct.unpack_from(f"{order}I", matrix)[0] == _COMPRESSED:
        matrix = zlib.decompressobj().decompress(memoryview(matrix)[8:], size + 8)
    _check_types(memoryview(matrix)[8:], order)
    matrix = header + matrix
    loaded = io.loadmat(BytesIO(matrix), chars_as_strings=False)
    return dict(_fields(variable, loaded.get(variable)))


def _check_types(matrix: memoryview, order: str) -> None:
    """Raises if an array's values have a type that is none. SciPy would crash on that."""
    if not matrix:
        return
    flags, at, count = struct.unpack_from(f"{order}I", matrix, 8)[0], 0, 0
    has_values = flags & 0xFF in _OF_VALUES
    while at < len(matrix):
        tag, size = struct.unpack_from(f"{order}II", matrix, at)
        if tag == _MATRIX and not has_values:
            _check_types(matrix[at + 8 :][:size], order)
        elif tag & 0xFFFF not in _VALUE_TYPES:
            raise ValueError(f"a variable has values of type {tag & 0xFFFF}")
        at, count = at + (8 if tag >> 16 else 8 + -(-size // 8) * 8), count + 1
    if has_values and count < 4 + bool(flags & _COMPLEX):  # flags, shape, name and values
        raise ValueError("a variable lacks its values")


def _fields(name: str, value: object) -> Iterator[tuple[str, Array]]:
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value.flat[0][field])
    elif value.dtype.kind == "U":
        yield name, value.astype("=U1").view(np.uint32)  # character codes, as in version 7.3
    elif not value.dtype.hasobject:
        yield name, value


def open_file(path: Path, wanted: str | None = None) -> dict[str, Stored]:
    if hdf5.is_hdf5(path):
        arrays = hdf5.Tree(path).arrays
        return {name[1:]: Reversed.of(array) for name, array in arrays.items() if "#" not in name}
    found: dict[str, Stored] = {}
    for name, entry in sorted(_listing(path).items(), key=lambda item: item[1].size > _SMALL):
        if entry.kind == "struct":
            needed = (
                re.split("[./]", wanted.strip("/"))[0] == name
                if wanted
                else not named.has_projections(found)
            )
            if entry.size <= _SMALL or needed:
                fields = _load(path, path.stat().st_mtime_ns, name)
                found |= {key: _Variable(path, key, a.shape, a.dtype) for key, a in fields.items()}
        elif entry.kind and name:
            if math.prod(entry.shape) > entry.size:
                raise UnreadableError(
                    f"{name} in {path} is damaged: {entry.size} bytes hold no shape {entry.shape}"
                )
            found[name] = _Variable(path, name, entry.shape, np.dtype(entry.kind))
    return found


def read(path: Path, dataset: str | None) -> Contents:
    arrays = open_file(path, dataset)
    if dataset is not None and f"{dataset}/sinogram" in arrays:
        dataset = f"{dataset}/sinogram"
    # HelTomo's structs have the sinogram under other names too, beside its parameters.
    groups = {name.partition("/parameters/")[0] for name in arrays if "/parameters/" in name}
    inside = [
        name
        for name in arrays
        if re.fullmatch(r"sinogram[^/]+", name.rpartition("/")[2])
        and name.rpartition("/")[0] in groups
    ]
    if dataset is None and len(inside) == 1 and not named.has_projections(arrays):
        dataset = inside[0]
    contents = named.read("MATLAB", path, arrays, dataset)
    data = contents.projections.stored
    prefix = re.sub("[^/]*$", "parameters/", data.name.strip("/"), count=1)
    parameters = {name: array for name, array in arrays.items() if name.startswith(prefix)}

    def number(*names: str) -> float | None:
        return named.scalar(named.find(parameters, *names))

    source, detector = number("distancesourceorigin"), number("distancesourcedetector")
    if not (source and detector):
        return contents
    codes = named.find(parameters, "distanceunit")
    unit = length_unit("".join(chr(int(code)) for code in codes.values())) if codes else "mm"
    contents.format, contents.data, contents.angle_unit = "HelTomo MATLAB", "attenuation", "deg"
    contents.source_origin, contents.origin_detector = (
        Length(source, unit),
        Length(detector - source, unit),
    )
    # pixelSize is that of the hardware, before binning.
    size = number("pixelsizepost") or (number("pixelsize") or 0) * (number("binningpost") or 1)
    contents.pixel_size = Length(size, unit) if size else None
    if len(data.shape) == 3:
        contents.projections, contents.axes_known = Frames.of(data, "car"), True
    return contents
