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


def header_of(path: Path) -> dict[str, Any] | None:
    """Without taking the lock."""
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline(1 << 24))
    except (OSError, ValueError):
        return None
    return header if isinstance(header, dict) else None


class Journal:
    """It is locked while open, so two runs cannot write one image."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header: dict[str, Any] | None = None
        self.slabs: list[dict[str, Any]] = []
        self._file = path.open("a+b", buffering=0)
        if not self._lock():
            self._file.close()
            raise FileExistsError(f"another run is writing {path.with_suffix('')}")
        self._file.seek(0)
        self._length = 0
        for line in self._file.read().splitlines(keepends=True):
            try:
                entry = json.loads(line)
            except ValueError:
                break
            if not (
                line.endswith(b"\n") and isinstance(entry, dict)
            ):  # cut short by a kill or a full disk
                break
            self._length += len(line)
            if self.header is None:
                self.header = entry
            else:
                self.slabs.append(entry)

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
        """Once the run is complete."""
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
