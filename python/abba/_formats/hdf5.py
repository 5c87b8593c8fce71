"""HDF5 files as a table of their datasets, with links followed and broken ones remembered."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array, Shape
from abba._formats.contents import Length, length_unit
from abba._formats.named import scalar
from abba._formats.stored import Stored
from abba._monitor import checkpoint

if TYPE_CHECKING:
    import h5py

_DEEPEST = 10
_FIRST_PIECE = 1 << 24  # values of whole planes, which take a moment even if they are compressed
_PIECE_SECONDS = 0.1  # a piece that is read in less is followed by a longer one
_MOST_ENTRIES = 200_000


def is_hdf5(path: Path) -> bool:
    import h5py

    return bool(h5py.is_hdf5(path))


def open_file(path: Path) -> h5py.File:
    import h5py
    import hdf5plugin  # noqa: F401  (registers LZ4, Blosc, bitshuffle and Zstandard)

    return h5py.File(path, "r")


def text(value: object) -> str:
    """An attribute as text, however it was stored."""
    items = np.ravel(np.asarray(value, object))
    return ":".join(i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items)


@dataclass(frozen=True)
class Dataset(Stored):
    holders: tuple[Path, ...]  # the files that its values are in
    chunks: Shape | None = None

    @property
    def grain(self) -> Shape:
        return self.chunks or (1,) * len(self.shape)

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys((self.path, *self.holders)))

    def _read(self, index: tuple[slice, ...]) -> Array:
        # A virtual dataset would give zeros for a missing source, without a word.
        for holder in self.holders:
            if not holder.exists():
                raise _missing(self.path, self.name, str(holder))
        with open_file(self.path) as file:
            dataset = file[self.name]
            if len(index) < 3:
                return np.asarray(dataset[index])
            return _read_in_pieces(dataset, index, self.grain[0])


def _read_in_pieces(dataset: h5py.Dataset, index: tuple[slice, ...], grain: int) -> Array:
    """Reads whole chunks of the first axis, so many at a time that a cancel is soon noticed."""
    wanted = [range(size)[part] for size, part in zip(dataset.shape, index, strict=True)]
    out, planes = np.empty([len(part) for part in wanted], dataset.dtype), wanted[0]
    done, length = 0, grain * max(_FIRST_PIECE // (grain * math.prod(dataset.shape[1:])), 1)
    while done < len(planes):
        checkpoint()
        began, stop = time.monotonic(), planes[done] // grain * grain + length
        some = range(planes[done], min(stop, planes[-1] + 1), planes.step)
        part = (slice(some.start, some.stop, some.step), *index[1:])
        dataset.read_direct(out, part, np.s_[done : done + len(some)])
        done += len(some)
        length *= 2 if time.monotonic() - began < _PIECE_SECONDS else 1
    return out


def _missing(path: Path, name: str, target: str) -> FileNotFoundError:
    return FileNotFoundError(
        f"{name} in {path} links to {target}, which is missing; put that file beside {path.name}"
    )


class Tree:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.arrays: dict[str, Dataset] = {}
        self.attributes: dict[str, dict[str, object]] = {}
        self.broken: dict[str, str] = {}  # where a link leads, by the link's name
        with open_file(path) as file:
            self._visit(file, "", [])

    def attribute(self, name: str, key: str) -> str:
        return text(self.attributes.get(name, {}).get(key, ""))

    def unit(self, array: Stored) -> str:
        return self.attribute(array.name, "units") or self.attribute(array.name, "unit")

    def length(self, *names: str) -> Length | None:
        """The first of these that is a number other than zero."""
        for array in filter(None, map(self.arrays.get, names)):
            if value := scalar(array):
                return Length(abs(value), length_unit(self.unit(array)))
        return None

    def refuse_if_missing(self, name: str | None) -> None:
        """If this dataset, or by default all image data, lies behind a broken link."""
        if name is not None:
            lost = [n for n in self.broken if f"/{name.strip('/')}/".startswith(f"{n}/")]
        elif any(len(array.shape) > 1 and array.numeric for array in self.arrays.values()):
            return
        else:
            lost = sorted(self.broken, key=lambda n: not n.endswith("/data"))
        if lost:
            raise _missing(self.path, lost[0], self.broken[lost[0]])

    def _visit(self, group: h5py.Group, name: str, above: list[h5py.h5g.GroupID]) -> None:
        import h5py

        for key in group:
            child_name = f"{name}/{text(key)}"
            if len(self.attributes) > _MOST_ENTRIES:
                return
            try:
                child = group[key]
            except (KeyError, OSError, RuntimeError):
                if (target := _broken_target(group, key)) is None:
                    raise
                self.broken[child_name] = target
                continue
            self.attributes[child_name] = _attributes(child)
            if isinstance(child, h5py.Dataset) and child.shape is not None:
                self.arrays[child_name] = Dataset(
                    self.path, child_name, child.shape, child.dtype, _holders(child), _chunks(child)
                )
            elif isinstance(child, h5py.Group) and len(above) < _DEEPEST and child.id not in above:
                self._visit(child, child_name, [*above, group.id])


def _attributes(item: h5py.HLObject) -> dict[str, object]:
    found = {}
    for key in item.attrs:
        try:
            found[key] = item.attrs[key]
        except (OSError, TypeError):  # a type that NumPy lacks, so none that a layout needs
            continue
    return found


def _broken_target(group: h5py.Group, key: str) -> str | None:
    """The file, or else the path, that a link leads to. None if it is no link."""
    target = None
    for _ in range(_DEEPEST):
        try:
            link = group.get(key, getlink=True)
        except (KeyError, OSError, RuntimeError):
            break
        if hasattr(link, "filename"):
            return str(link.filename)
        if not hasattr(link, "path"):
            break
        target = key = link.path
    return target


def _chunks(dataset: h5py.Dataset) -> Shape | None:
    """A virtual dataset does not show those of its sources, which detectors write by frames."""
    return (1, *dataset.shape[1:]) if dataset.is_virtual else dataset.chunks


def _holders(dataset: h5py.Dataset) -> tuple[Path, ...]:
    own = Path(dataset.file.filename).absolute()
    if not dataset.is_virtual:
        return (own,)
    sources = {
        Path(s.file_name)
        for s in dataset.virtual_sources()
        if s.file_name != "." and "%" not in s.file_name
    }
    # HDF5 looks beside the file too, as it does for external links.
    places = [(own.parent / source, own.parent / source.name) for source in sorted(sources)]
    return (
        own,
        *(second if second.exists() and not first.exists() else first for first, second in places),
    )
