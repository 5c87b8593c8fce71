"""MATLAB files: plain arrays and HelTomo's structs, in version 5 to 7 and in 7.3."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._formats import hdf5, named
from abba._formats.contents import Contents, Length, length_unit
from abba._formats.stored import Frames, Reversed, Stored, UnreadableError

_MOST_VALUES = 2**31  # the format's own limit, before version 7.3


@dataclass(frozen=True)
class _Variable(Stored):
    def _read(self, index: tuple[slice, ...]) -> Array:
        return _load(self.path, self.path.stat().st_mtime_ns)[self.name][index]


@functools.lru_cache(maxsize=1)
def _load(path: Path, modified: int) -> dict[str, Array]:
    """Before version 7.3 a file can only be read whole, so the last one is kept."""
    from scipy import io

    for name, shape, kind in io.whosmat(path, appendmat=False):
        if kind != "sparse" and math.prod(shape) > _MOST_VALUES:
            raise UnreadableError(
                f"{name} in {path} has shape {shape}, beyond the limit of {_MOST_VALUES} values"
            )
    variables = io.loadmat(path, appendmat=False, chars_as_strings=False)
    return {name: array for key, value in variables.items() for name, array in _fields(key, value)}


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


def open_file(path: Path) -> dict[str, Stored]:
    if hdf5.is_hdf5(path):
        arrays = hdf5.Tree(path).arrays
        return {name[1:]: Reversed.of(array) for name, array in arrays.items() if "#" not in name}
    variables = _load(path, path.stat().st_mtime_ns)
    return {name: _Variable(path, name, a.shape, a.dtype) for name, a in variables.items()}


def read(path: Path, dataset: str | None) -> Contents:
    arrays = open_file(path)
    if dataset is not None and f"{dataset}/sinogram" in arrays:
        dataset = f"{dataset}/sinogram"
    contents = named.read("MATLAB", path, arrays, dataset)
    data = contents.projections.stored
    prefix = data.name.strip("/").removesuffix("sinogram") + "parameters/"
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
