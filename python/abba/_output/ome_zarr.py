"""OME-Zarr with a pyramid, in version 0.4 of the OME-NGFF specification."""

from __future__ import annotations

import itertools
import json
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from abba._checks import Array, Shape
from abba._monitor import checkpoint, counted
from abba._output.files import create, remove_scratch_beside, replacing
from abba._output.folder import FolderWriter
from abba._output.pyramid import Level, averaged, levels_of
from abba._output.writer import Layout

_CHUNKS = {"t": 1, "z": 16, "y": 256, "x": 256}  # a stack's slabs of 32 slices fill whole chunks
_UNITS = {
    "nm": "nanometer",
    "um": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}
_SLIDER = 4  # display ranges, by which a viewer's slider goes on above white
_ATTRIBUTES, _GROUP = ".zattrs", ".zgroup"
_OF_ZARR = re.compile(r"[\d.]+|\.z\w+|zarr\.json")  # names in the folder of any Zarr image
_DAMAGED = (ValueError, RuntimeError)  # what a chunk that cannot be decoded raises


def _library() -> ModuleType:
    try:
        import zarr
    except ImportError:
        zarr = None  # type: ignore[assignment]
    if zarr is None or zarr.__version__.startswith("2."):
        raise ImportError(
            "OME-Zarr needs zarr 3, and so Python 3.11 or later; from the source folder, "
            '`pip install ".[zarr]"`'
        )
    library: ModuleType = zarr
    return library


@dataclass(frozen=True)
class OmeZarrWriter(FolderWriter):
    """Until it is `completed`, the folder has only the finest level, and does not name it."""

    suffixes = (".ome.zarr", ".zarr")

    @classmethod
    def check_name(cls, path: Path) -> None:
        _library()

    @classmethod
    def existing(cls, path: Path) -> list[Path]:
        if cls.members(path):
            return [path]
        if any(_OF_ZARR.fullmatch(part.name) for part in path.glob("*")):
            raise FileExistsError(
                f"{path} holds an image that abba did not write; move it, or choose another output"
            )
        return []

    @classmethod
    def members(cls, folder: Path) -> list[Path]:
        """The attributes come last, as they mark the rest as ours. A viewer's labels are not."""
        try:
            levels = json.loads((folder / _ATTRIBUTES).read_bytes())["abba"]["levels"]
            names = [*map(str, range(levels)), _GROUP, _ATTRIBUTES]
        except (OSError, ValueError, KeyError, TypeError):
            return []
        return [folder / name for name in names if (folder / name).exists()]

    @classmethod
    def discard(cls, path: Path) -> None:
        """A run that was stopped may have left levels in a working folder without their mark."""
        if cls._is_working(path) and path.is_dir() and not path.is_symlink():
            remove_scratch_beside([path / _ATTRIBUTES])
            cls._remove([part for part in path.iterdir() if _OF_ZARR.fullmatch(part.name)])
        super().discard(path)

    @classmethod
    def create(cls, path: Path, layout: Layout) -> OmeZarrWriter:
        cls._make_empty(path, layout)
        writer = cls(path, layout)
        create(path / _ATTRIBUTES, json.dumps({"abba": writer._own_attributes()}).encode())
        writer._level(0, layout.shape, "w")
        return writer

    @classmethod
    def reopen(cls, path: Path, layout: Layout, state: Mapping[str, Any]) -> OmeZarrWriter:
        writer = cls(path, layout)
        remove_scratch_beside([path / _ATTRIBUTES])
        writer._write_attributes({"abba": writer._own_attributes()})
        (path / _GROUP).unlink(missing_ok=True)
        for file in path.glob("0/**/*.partial"):  # a chunk that zarr was writing
            file.unlink()
        writer._level(0, layout.shape, "a")
        return writer

    @classmethod
    def is_intact(cls, path: Path, checksums: Sequence[Any]) -> bool:
        return list(checksums) == _checksums(cls.members(path))

    def write(self, first_slice: int, block: Array) -> int:
        values = np.ascontiguousarray(block, self.layout.stored).reshape(-1, *self.layout.plane)
        array, slices = self._finest(), range(first_slice, first_slice + len(values))
        for across in _blocks(self.layout.plane, array.chunks[-len(self.layout.plane) :]):
            checkpoint()
            part, new = self._index(slices, across), values[(slice(None), *across)]
            new = new[0] if array.ndim == 2 else new
            try:
                array[part] = new
            except _DAMAGED:
                self._remove_damaged_chunks()
                array[part] = new
        return zlib.crc32(values.data)

    def read(self, slices: range) -> Array:
        array, plane = self._finest(), self.layout.plane
        block = np.empty((len(slices), *plane), self.layout.stored)
        for across in _blocks(plane, array.chunks[-len(plane) :]):
            checkpoint()
            block[(slice(None), *across)] = array[self._index(slices, across)]
        return block

    def holds(self, slices: range, checksum: int) -> bool:
        try:
            return zlib.crc32(self.read(slices).data) == checksum
        except _DAMAGED:
            return False

    def completed(self, layout: Layout) -> OmeZarrWriter:
        writer, levels = replace(self, layout=layout), levels_of(layout)
        finer = self._finest()
        for index, (before, level) in enumerate(itertools.pairwise(levels), start=1):
            array = self._level(index, level.shape, "w")
            steps = tuple(np.floor_divide(level.factors, before.factors).tolist())
            for part in counted("writing", list(_blocks(level.shape, array.chunks)), "block"):
                array[part] = _coarser(finer, part, steps)
            finer = array
        (self.path / _GROUP).write_text(json.dumps({"zarr_format": 2}))
        attributes = {"multiscales": [_multiscale(layout, levels)], "omero": _rendering(layout)}
        writer._write_attributes(attributes | {"abba": writer._own_attributes()})
        return writer

    def checksums(self, slabs: Mapping[range, int]) -> list[Any]:
        """The name of each level and of each file beside them, with the CRC-32 of its bytes."""
        return _checksums(self.members(self.path))

    def finish(self, path: Path) -> None:
        self._move_to(path, self.members(self.path)[::-1])

    def _index(self, slices: range, across: tuple[slice, ...]) -> tuple[slice, ...]:
        return (slice(slices.start, slices.stop), *across)[-len(self.layout.shape) :]

    def _finest(self) -> Any:
        return self._level(0, self.layout.shape, "r+")

    def _level(self, index: int, shape: Shape, mode: str) -> Any:
        from numcodecs import Blosc

        chunks = [min(_CHUNKS[axis], n) for axis, n in zip(self.layout.axes, shape, strict=True)]
        if index == 0 and len(shape) > 2:  # or each thin slab would write its chunks anew
            chunks[0] = min(chunks[0], self.layout.slab or chunks[0])
        zarr = _library()
        return zarr.open_array(
            store=zarr.storage.LocalStore(self.path / str(index)),
            mode=mode,
            zarr_format=2,
            shape=shape,
            chunks=tuple(chunks),
            dtype=self.layout.stored,
            fill_value=0,
            compressor=Blosc("lz4"),
            dimension_separator="/",
        )

    def _remove_damaged_chunks(self) -> None:
        """`holds` was false for each slab that they belong to, so all those are written again."""
        array = self._finest()
        for part in _blocks(array.shape, array.chunks):
            try:
                array[part]
            except _DAMAGED:
                place = (str(at.start // n) for at, n in zip(part, array.chunks, strict=True))
                self.path.joinpath("0", *place).unlink()

    def _own_attributes(self) -> dict[str, Any]:
        layout = self.layout
        scaling = {"scale": layout.scale, "offset": layout.offset, "clipped": layout.clipped}
        return {"levels": len(levels_of(layout)), "unit": f"1/{layout.length_unit}", **scaling}

    def _write_attributes(self, attributes: dict[str, Any]) -> None:
        with replacing(self.path / _ATTRIBUTES) as file:
            file.write(json.dumps(attributes, indent=1).encode())


def _multiscale(layout: Layout, levels: list[Level]) -> dict[str, Any]:
    """A pixel's place is that of its middle, and a region lies where it does in the whole image."""
    unit = {"unit": _UNITS[layout.unit]} if layout.unit else {}
    axes = [
        {"name": name, "type": "time"} if name == "t" else {"name": name, "type": "space", **unit}
        for name in layout.axes
    ]
    spacings, corner = np.array(layout.spacings), np.array((0, 0, *layout.corner)[-len(axes) :])
    datasets = []
    for index, level in enumerate(levels):
        factors = np.array(level.factors)
        scale, shift = spacings * factors, spacings * (corner + (factors - 1) / 2)
        transformations = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": shift.tolist()},
        ]
        datasets.append({"path": str(index), "coordinateTransformations": transformations})
    return {
        "version": "0.4",
        "name": "attenuation",
        "type": "mean",
        "axes": axes,
        "datasets": datasets,
    }


def _rendering(layout: Layout) -> dict[str, Any]:
    """One grey channel. `start` and `end` are its window, and `min` and `max` a slider's ends."""
    low, high = layout.stored_display_range
    least, most = low - (high - low), high + _SLIDER * (high - low)
    if layout.is_scaled:
        least, most = 0, np.iinfo(layout.dtype).max
    window = {"start": low, "end": high, "min": least, "max": most}
    channel = {"label": "attenuation", "color": "FFFFFF", "active": True, "window": window}
    middle = layout.shape[layout.axes.index("z")] // 2 if "z" in layout.axes else 0
    return {
        "version": "0.4",
        "channels": [channel],
        "rdefs": {"model": "greyscale", "defaultT": 0, "defaultZ": middle},
    }


def _coarser(finer: Any, part: tuple[slice, ...], steps: Shape) -> Array:
    """This part of the next level. No more than about a chunk of `finer` is held at a time."""
    block = np.empty([at.stop - at.start for at in part], finer.dtype)
    sizes = tuple(-(-size // step) for size, step in zip(block.shape, steps, strict=True))
    for piece in _blocks(block.shape, sizes):
        source = (
            slice(step * (at.start + own.start), step * (at.start + own.stop))
            for step, at, own in zip(steps, part, piece, strict=True)
        )
        block[piece] = averaged(finer[tuple(source)], steps)
    return block


def _blocks(shape: Shape, block: Shape) -> Iterator[tuple[slice, ...]]:
    along = [
        [slice(at, min(at + step, size)) for at in range(0, size, step)]
        for size, step in zip(shape, block, strict=True)
    ]
    return itertools.product(*along)


def _checksums(members: list[Path]) -> list[Any]:
    found = []
    for member in members:
        checksum, inside = 0, [*member.glob(".zarray"), *sorted(member.rglob("[0-9]*"))]
        for file in filter(Path.is_file, [member, *inside]):
            checkpoint()
            checksum = zlib.crc32(file.read_bytes(), checksum)
        found.append([member.name, checksum])
    return found
