"""Notices when a scan's files change, so that one image never comes from two scans."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._corrections.block import Counts
from abba._scans.recipe import Recipe

_HASHED = 1 << 22  # bytes; a larger file is known by its size and its time


class ScanChangedError(RuntimeError):
    """The files no longer hold the scan that was loaded."""


@dataclass(frozen=True)
class Stamp:
    written: tuple[int, int]  # the size, and the time of the last write
    node: tuple[int, int]  # changes with a copy that keeps its time, but also with chmod or a link


def stamp(files: Iterable[Path]) -> dict[Path, Stamp | None]:
    """None for a file that is not there."""
    stamps: dict[Path, Stamp | None] = dict.fromkeys(files)
    for file in stamps:
        try:
            s = file.stat()
        except FileNotFoundError:
            continue
        stamps[file] = Stamp((s.st_size, s.st_mtime_ns), (s.st_ino, s.st_ctime_ns))
    return stamps


def marks_of(files: Iterable[Path]) -> dict[str, str]:
    """For the name of each, what changes when its contents do."""
    marks: dict[str, str] = {}
    for file in sorted(filter(Path.is_file, files)):
        status = file.stat()
        large = f"{status.st_size} {status.st_mtime_ns}".encode()
        content = file.read_bytes() if status.st_size <= _HASHED else large
        marks[file.name] = marks.get(file.name, "") + hashlib.sha256(content).hexdigest()[:16]
    return marks


@dataclass(frozen=True)
class FileWatch:
    """Stamps of the files, and a summary of a few rows for when the stamps cannot tell."""

    stamps: dict[Path, Stamp | None]
    recipe: Recipe
    rows: range
    summary: Array

    @classmethod
    def of(
        cls, stamps: dict[Path, Stamp | None], recipe: Recipe, rows: range, sample: Array
    ) -> FileWatch:
        """`sample` is what the recipe made of these rows, after the stamps were taken."""
        return cls(stamps, recipe, rows, _summarize(sample))

    def renewed(self) -> FileWatch:
        """A watch for one run. A file may have been copied or added to since it was loaded."""
        now = stamp(self.stamps)
        if (file := self._first_change(now)) and not self._reads_the_same():
            raise ScanChangedError(f"{file} has changed since it was loaded; load it again")
        return replace(self, stamps=now)

    def read(self, recipe: Recipe, rows: range) -> tuple[Array, Counts]:
        """`recipe.apply`, unless a file has changed, which also explains any error in reading."""
        try:
            return recipe.apply(rows)
        finally:
            self.check()

    def check(self) -> None:
        now = stamp(self.stamps)
        if (file := self._first_change(now)) and not (
            _written(now) == _written(self.stamps) and self._reads_the_same()
        ):
            raise ScanChangedError(
                f"{file} was changed, replaced or removed during the run, which stopped so "
                "as not to mix two scans"
            )

    def _first_change(self, now: dict[Path, Stamp | None]) -> Path | None:
        return next((file for file, before in self.stamps.items() if now[file] != before), None)

    def _reads_the_same(self) -> bool:
        try:
            summary = _summarize(self.recipe.apply(self.rows)[0])
        except ValueError:  # it has another layout now, or is half written
            return False
        scale = abs(self.summary).max()
        return summary.shape == self.summary.shape and bool(
            abs(summary - self.summary).max() <= 1e-5 * scale
        )


def _written(stamps: dict[Path, Stamp | None]) -> list[tuple[int, int] | None]:
    return [None if each is None else each.written for each in stamps.values()]


def _summarize(sample: Array) -> Array:
    """Not a checksum, as another machine's logarithm may round differently."""
    return np.concatenate([sample.mean(axis=axis, dtype=float).ravel() for axis in (0, 2)])
