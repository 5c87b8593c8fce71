"""Image files whose pixels lie in one raw block, so that a slab can be written in place."""

from __future__ import annotations

import math
import os
import zlib
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from abba import _system
from abba._blocks import on_threads
from abba._checks import Array
from abba._monitor import checkpoint
from abba._output.files import checksum as checksum_of
from abba._output.files import matches, scratch_beside
from abba._output.writer import Layout, Writer

_SIGNATURE = 8  # bytes that tell other programs what kind of file this is
_PIECE = 1 << 25  # bytes that are written at a time, so that a cancel need not wait for a volume


@dataclass(frozen=True)
class RawWriter(Writer):
    """Until `finish`, the file lacks its signature."""

    path: Path
    layout: Layout
    offset: int  # of the first pixel
    signature: bytes

    @staticmethod
    @abstractmethod
    def lay_out(path: Path, layout: Layout) -> int:
        """Write all of the file but its pixels. Returns the offset of the first pixel."""

    @classmethod
    def create(cls, path: Path, layout: Layout) -> RawWriter:
        path.unlink(missing_ok=True)  # it may be a link to another file
        offset = cls.lay_out(path, layout)
        with path.open("rb") as file:
            writer = cls(path, layout, offset, file.read(min(_SIGNATURE, offset)))
        writer._conceal_and_reserve()
        return writer

    @classmethod
    def reopen(cls, path: Path, layout: Layout, state: Mapping[str, Any]) -> RawWriter:
        writer = cls(path, layout, state["offset"], bytes.fromhex(state["signature"]))
        writer._restore_surroundings()
        writer._conceal_and_reserve()
        return writer

    @classmethod
    def may_be_unfinished(cls, path: Path) -> bool:
        with path.open("rb") as file:
            return not any(file.read(_SIGNATURE))

    @classmethod
    def is_intact(cls, path: Path, checksums: Sequence[Any]) -> bool:
        return matches(path, checksums)

    @property
    def state(self) -> dict[str, Any]:
        return {"offset": self.offset, "signature": self.signature.hex()}

    def write(self, first_slice: int, block: Array) -> int:
        data = np.ascontiguousarray(block, self.layout.stored).reshape(-1).view(np.uint8).data
        start, firsts = self._position(first_slice), range(0, len(data), _PIECE)

        def checksum() -> int:
            total = 0
            for at in firsts:
                checkpoint()
                total = zlib.crc32(data[at : at + _PIECE], total)
            return total

        # While one thread waits for the disk, the others hand it their pieces.
        pieces = [partial(self._write, start + at, data[at : at + _PIECE]) for at in firsts]
        tasks: list[Callable[[], Any]] = [checksum, *pieces]
        return int(on_threads(lambda task: task(), tasks, len(data) > _PIECE)[0])

    def read(self, slices: range) -> Array:
        layout, start = self.layout, self._position(slices.start)
        count = len(slices) * math.prod(layout.plane)
        return np.fromfile(self.path, layout.stored, count, offset=start).reshape(-1, *layout.plane)

    def holds(self, slices: range, checksum: int) -> bool:
        return checksum_of(self.path, *self._stretch(slices)) == checksum

    def completed(self, layout: Layout) -> RawWriter:
        writer = replace(self, layout=layout)
        if layout != self.layout:
            writer._restore_surroundings()
        return writer

    def checksums(self, slabs: Mapping[range, int]) -> list[Any]:
        """The start, the stop and the CRC-32 of each stretch of the file."""
        size = self.path.stat().st_size
        head = checksum_of(self.path, len(self.signature), self.offset, zlib.crc32(self.signature))
        tail = checksum_of(self.path, self._end, size)
        pixels = ([*self._stretch(slices), crc] for slices, crc in slabs.items())
        return sorted([[0, self.offset, head or 0], *pixels, [self._end, size, tail or 0]])

    def finish(self, path: Path) -> None:
        self._write(0, self.signature)
        self.path.replace(path)

    def _statistics(self) -> tuple[float, float, float]:
        """The least, the greatest and the mean of the stored values."""
        found = []
        for index in range(self.layout.slices):
            checkpoint()
            plane = self.read(range(index, index + 1))
            found.append((plane.min(), plane.max(), plane.mean(dtype=float)))
        least, most, means = np.transpose(found)
        return float(least.min()), float(most.max()), float(means.mean())

    def _restore_surroundings(self) -> None:
        """Write what lies around the pixels again, as a truncated file has lost it."""
        with scratch_beside(self.path) as blank:
            if self.lay_out(blank, self.layout) == self.offset:
                with blank.open("rb") as file:
                    self._write(_SIGNATURE, file.read(self.offset)[_SIGNATURE:])
                    file.seek(self._end)
                    self._write(self._end, file.read())
            elif self.path.stat().st_size < self._end:  # another version of a library laid it out
                raise ValueError(
                    f"{self.path} is truncated; pass --force without --resume to start afresh"
                )

    def _conceal_and_reserve(self) -> None:
        self._write(0, bytes(len(self.signature)))
        _reserve(self.path, self._end)

    @property
    def _end(self) -> int:
        return self.offset + self.layout.bytes

    def _stretch(self, slices: range) -> tuple[int, int]:
        return self._position(slices.start), self._position(slices.stop)

    def _position(self, index: int) -> int:
        return self.offset + index * self.layout.bytes // self.layout.slices

    def _write(self, position: int, data: bytes | memoryview) -> None:
        with self.path.open("r+b") as file:
            file.seek(position)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())


def _reserve(path: Path, size: int) -> None:
    """A disk that is too small shows now, and not after the work."""
    with path.open("r+b") as file:
        file.truncate(max(size, path.stat().st_size))
        _system.reserve(file, size)
