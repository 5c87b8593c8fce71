"""Files of named arrays with no fixed layout: the usual names are recognized."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

from abba._formats.contents import Contents, Length, angle_unit, length_unit
from abba._formats.stored import Frames, Stored, UnreadableError

_PROJECTIONS = (
    "sinogram",
    "sinograms",
    "sino",
    "projections",
    "projection",
    "projs",
    "proj",
    "data",
)
_FLATS = ("flats", "flat", "flatfield", "white", "whites", "datawhite")
_DARKS = ("darks", "dark", "darkfield", "datadark")
_ANGLES = ("angles", "angle", "theta", "thetas", "rotationangle")


def _key(name: str) -> str:
    return name.rpartition("/")[2].lower().replace("_", "")


def find(arrays: dict[str, Stored], *names: str) -> Stored | None:
    """The first numeric array with one of these names, in any case and in any group."""
    matches = (
        a for name in names for path, a in arrays.items() if _key(path) == name and a.numeric
    )
    return next(matches, None)


def has_projections(arrays: dict[str, Stored]) -> bool:
    """By name."""
    return any(
        _key(name) in _PROJECTIONS and len(a.shape) > 1 and min(a.shape) > 1
        for name, a in arrays.items()
    )


def scalar(array: Stored | None) -> float | None:
    """Its one finite value, which may be repeated for every frame."""
    if array is None or not array.numeric or len(array.shape) > 2:
        return None
    values = array.values()
    return float(values[0]) if math.isfinite(values[0]) and (values == values[0]).all() else None


def choose(path: Path, arrays: dict[str, Stored], name: str | None) -> Stored:
    """The array with this name; or else the only one, or the one named like projections."""
    images = {
        n: a for n, a in arrays.items() if a.numeric and sum(size > 1 for size in a.shape) >= 2
    }
    listed = [f"{n} {a.shape}" for n, a in (images or arrays).items()]
    listing = ", ".join(listed[:8]) + ", ..." * (len(listed) > 8) or "no arrays"
    if name is not None:
        for spelling in (name, name.replace(".", "/")):
            for candidate, array in arrays.items():
                if candidate.strip("/") == spelling.strip("/"):
                    return array
        raise UnreadableError(f"there is no file or dataset {name!r}; {path} holds {listing}")
    for group in (_PROJECTIONS[:-1], _PROJECTIONS[-1:], None):
        if group:
            found = [a for n, a in images.items() if _key(n) in group]
        else:
            found = [a for n, a in images.items() if _key(n) not in _FLATS + _DARKS] or list(
                images.values()
            )
        if len(found) == 1:
            return found[0]
        if found:
            raise UnreadableError(f"{path} holds {listing}; choose the projections with --dataset")
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).numeric:
        return only
    pickled = "; pickled objects are never loaded" * any(a.dtype.hasobject for a in arrays.values())
    raise UnreadableError(f"{path} holds no 2D or 3D array of numbers, only {listing}{pickled}")


def read(
    format: str,
    path: Path,
    arrays: dict[str, Stored],
    dataset: str | None,
    unit_of: Callable[[Stored], str] = lambda _: "",
) -> Contents:
    data = choose(path, arrays, dataset)
    # What lies nearest to the data in the file's tree comes first.
    group = data.name.rpartition("/")[0]
    arrays = dict(
        sorted(
            ((n, a) for n, a in arrays.items() if a is not data),
            key=lambda item: not item[0].startswith(group),
        )
    )
    contents = Contents(format, Frames.of(data), center=scalar(find(arrays, "center", "centre")))
    plane = "rc" if contents.projections.shape[1] > 1 else "ac"
    contents.flats, contents.darks = (
        Frames.of(found, plane=plane) if (found := find(arrays, *names)) else None
        for names in (_FLATS, _DARKS)
    )
    for suffix in ("", "deg", "degrees", "rad", "radians"):
        if angles := find(arrays, *(name + suffix for name in _ANGLES)):
            contents.angles, contents.angle_unit = (
                angles.values(),
                angle_unit(suffix or unit_of(angles)),
            )
            break

    def length(*names: str) -> Length | None:
        array = find(arrays, *names)
        value = scalar(array)
        return Length(value, length_unit(unit_of(array))) if array and value else None

    contents.pixel_size = length("detectorspacing", "pixelsize")
    contents.source_origin = length("sourceorigin")
    contents.origin_detector = length("origindetector")
    return contents
