"""A folder NAME with a TIFF per slice, NAME_00000.tif. Each is like one slice of the stack."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Array
from abba._monitor import checkpoint
from abba._output.files import checksum as checksum_of
from abba._output.files import scratch_beside
from abba._output.folder import FolderWriter
from abba._output.tiff import lay_out_tiff
from abba._output.writer import Layout

_SOFTWARE = "abba-ct slice"  # in each file's header, by which a later run knows it as ours
_HEADER = 2048  # bytes, within which that lies
_PENDING = re.compile(r"\d{5,}\.pending")  # no program opens a slice under this name
_NAMED = re.compile(r"(.*)_(\d{5,})\.tif", re.DOTALL)


@dataclass(frozen=True)
class SlicesWriter(FolderWriter):
    suffixes = ("/",)

    @classmethod
    def existing(cls, path: Path) -> list[Path]:
        names = [file for file in _listing(path) if _NAMED.fullmatch(file.name)]
        return [file for file in names if file.name.rpartition("_")[0] == path.name]

    @classmethod
    def members(cls, folder: Path) -> list[Path]:
        named = _listing(folder) if cls._is_working(folder) else cls.existing(folder)
        pending = [file for file in named if _PENDING.fullmatch(file.name)]
        return pending + [file for file in named if _NAMED.fullmatch(file.name) and _is_ours(file)]

    @classmethod
    def create(cls, path: Path, layout: Layout) -> SlicesWriter:
        cls._make_empty(path, layout)
        return cls(path, layout)

    @classmethod
    def reopen(cls, path: Path, layout: Layout, state: Mapping[str, Any]) -> SlicesWriter:
        writer = cls(path, layout)
        for file in cls.members(path):
            if named := _NAMED.fullmatch(file.name):
                file.replace(writer._file(int(named[2])))
        return writer

    @classmethod
    def is_intact(cls, path: Path, checksums: Sequence[Any]) -> bool:
        for first, stop, offset, end, expected in checksums:
            files = [path / _name(path, index) for index in range(first, stop)]
            if _checksum(files, offset, end) != expected or not all(map(_is_ours, files)):
                return False
        return True

    def write(self, first_slice: int, block: Array) -> int:
        (head, tail), checksum = self._surroundings, 0
        for index, plane in enumerate(block.reshape(-1, *self.layout.plane), first_slice):
            checkpoint()
            values = np.ascontiguousarray(plane, self.layout.stored)
            checksum = zlib.crc32(values.data, checksum)
            with self._file(index).open("wb") as file:
                file.writelines([head, values.data, tail])
                file.flush()
                os.fsync(file.fileno())
        return checksum

    def read(self, slices: range) -> Array:
        """Zeros for those that were not written."""
        block = np.zeros((len(slices), *self.layout.plane), self.layout.stored)
        for plane, file in zip(block, map(self._file, slices), strict=True):
            if file.exists() and file.stat().st_size >= self._pixels[1]:
                plane.flat = np.fromfile(file, block.dtype, plane.size, offset=self._pixels[0])
        return block

    def holds(self, slices: range, checksum: int) -> bool:
        return _checksum([*map(self._file, slices)], *self._pixels) == checksum

    def completed(self, layout: Layout) -> SlicesWriter:
        writer = replace(self, layout=layout)
        (head, tail), (start, end) = writer._surroundings, self._pixels
        assert len(head) == start
        for path in self.members(self.path):
            with path.open("r+b") as file:
                file.write(head)
                file.seek(end)
                file.write(tail)
        return writer

    def checksums(self, slabs: Mapping[range, int]) -> list[Any]:
        """For each slab its slices, where the pixels lie in each file, and their CRC-32."""
        return sorted([some.start, some.stop, *self._pixels, crc] for some, crc in slabs.items())

    def finish(self, path: Path) -> None:
        pending = self.members(self.path)
        named = [file.replace(self.path / _name(path, int(file.stem))) for file in pending]
        self._move_to(path, named)

    def _file(self, index: int) -> Path:
        return self.path / f"{index:05d}.pending"

    @cached_property
    def _surroundings(self) -> tuple[bytes, bytes]:
        """What lies before and after the pixels, which is the same in every file."""
        layout = replace(self.layout, shape=self.layout.plane)
        with scratch_beside(self.path) as blank:
            offset = lay_out_tiff(blank, layout, _SOFTWARE)
            with blank.open("rb") as file:
                head = file.read(offset)
                file.seek(offset + layout.bytes)
                return head, file.read()

    @property
    def _pixels(self) -> tuple[int, int]:
        """Their first byte in a file, and the byte after their last."""
        start = len(self._surroundings[0])
        return start, start + self.layout.bytes // self.layout.slices


def _name(folder: Path, index: int) -> str:
    return f"{folder.name}_{index:05d}.tif"


def _listing(folder: Path) -> list[Path]:
    return sorted(folder.iterdir()) if folder.is_dir() else []


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _SOFTWARE.encode() in file.read(_HEADER)


def _checksum(files: list[Path], start: int, stop: int) -> int | None:
    """The CRC-32 of these bytes of all files, or None if any are missing."""
    checksum: int | None = 0
    for file in files:
        if checksum is None or not file.is_file():
            return None
        checksum = checksum_of(file, start, stop, checksum)
    return checksum
