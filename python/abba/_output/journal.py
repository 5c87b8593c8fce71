"""The record of a run under way: a line of JSON for its settings, and one per finished slab."""

from __future__ import annotations

import errno
import json
import os
from pathlib import Path
from types import TracebackType
from typing import Any

from abba import _system

FORMAT = 1


Line = dict[str, Any]


def lines_of(path: Path) -> list[Line]:
    """The header and the slabs of a journal, read without its lock. It may be missing."""
    try:
        return _parsed(path.read_bytes())[0]
    except OSError:
        return []


def is_journal(path: Path) -> bool:
    """Whether there is a file that begins as a journal does. A kill may have left little of it."""
    start = b'{"format":'
    try:
        with path.open("rb") as file:
            return start.startswith(file.read(len(start)))
    except FileNotFoundError:
        return False


def _parsed(text: bytes) -> tuple[list[Line], int]:
    """The whole lines, and their bytes. A kill or a full disk may have cut the last short."""
    lines, length = [], 0
    for line in text.splitlines(keepends=True):
        try:
            entry = json.loads(line)
        except ValueError:
            break
        if not (line.endswith(b"\n") and isinstance(entry, dict)):
            break
        lines.append(entry)
        length += len(line)
    return lines, length


class Journal:
    """A journal that is open for writing. It is locked, so two runs cannot write one image."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("a+b", buffering=0)
        if not self._lock():
            self._file.close()
            raise FileExistsError(f"another run is writing {path.with_suffix('')}")
        self._file.seek(0)
        lines, self._length = _parsed(self._file.read())
        self.header: Line | None = lines[0] if lines else None
        self.slabs = lines[1:]

    def _lock(self) -> bool:
        if not (locked := _system.try_lock(self._file)):
            return locked is None
        return os.fstat(self._file.fileno()).st_nlink > 0  # or its run has only just removed it

    def start(self, header: dict[str, Any]) -> None:
        self.header, self.slabs, self._length = {"format": FORMAT, **header}, [], 0
        self._append(self.header)

    def add(self, slab: dict[str, Any]) -> None:
        self._append(slab)
        self.slabs.append(slab)

    def _append(self, entry: dict[str, Any]) -> None:
        line = json.dumps(entry).encode() + b"\n"
        self._file.truncate(self._length)
        if self._file.write(line) != len(line):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self.path))
        os.fsync(self._file.fileno())
        self._length += len(line)

    def remove(self) -> None:
        """Remove the journal, once the run is complete."""
        _system.remove_and_close(self.path, self._file)

    def __enter__(self) -> Journal:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if not self._file.closed and os.fstat(self._file.fileno()).st_size == 0:
            self.remove()
        self._file.close()
