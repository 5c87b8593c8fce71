"""A plain copy of a compressed array, so that it is decoded once and not for every slab."""

from __future__ import annotations

import math
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from abba import _memory, _monitor, _system
from abba._checks import Array
from abba._formats.stored import Contiguous, Reversed, Stored

_PREFIX = ".abba-scratch-"


@dataclass(frozen=True)
class OfSomeRows(Stored):
    """Only `rows` of that axis can be read."""

    copy: Contiguous
    axis: int
    rows: range

    def _read(self, index: tuple[slice, ...]) -> Array:
        wanted = range(self.shape[self.axis])[index[self.axis]]
        first, last = self.rows.index(wanted[0]), self.rows.index(wanted[-1])
        part = slice(first, last + 1, max(wanted.step // self.rows.step, 1))
        return self.copy._read((*index[: self.axis], part, *index[self.axis + 1 :]))


def staged_size(array: Stored, axis: int, rows: range) -> int:
    return math.prod(array.shape) // array.shape[axis] * len(rows) * array.dtype.itemsize


def stage(array: Stored, axis: int, rows: range, file: IO[bytes], path: Path, block: int) -> Stored:
    """Appends these rows to the file, about `block` bytes at a time."""
    if isinstance(array, Reversed):
        return Reversed.of(stage(array.inner, len(array.shape) - 1 - axis, rows, file, path, block))
    rows = range(array.shape[0]) if axis == 0 else rows
    shape = tuple(len(rows) if k == axis else size for k, size in enumerate(array.shape))
    index = tuple(
        slice(rows.start, rows.stop, rows.step) if k == axis else slice(None)
        for k in range(1, len(shape))
    )
    plane, grain = math.prod(array.shape[1:]) * array.dtype.itemsize, array.grain[0]
    length = max(block // plane, 1)
    copy = Contiguous(path, "", shape, array.dtype, file.tell())
    with _monitor.stage("reading", shape[0], "frame") as count:
        for values in array.blocks(length // grain * grain or length, index):
            file.write(values.astype(array.dtype, copy=False).tobytes())
            count.advance(len(values))
    file.flush()
    return OfSomeRows(array.path, array.name, array.shape, array.dtype, copy, axis, rows)


@contextmanager
def scratch_file(folder: Path, size: int, shared: bool) -> Iterator[tuple[IO[bytes], Path]]:
    """On Linux it has no name unless other processes need one, so even a kill leaves nothing."""
    remove_leftovers(folder)
    if size > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"a plain copy of the scan needs {_memory.pretty(size)} but "
            f"{folder} has {_memory.pretty(free)} free; pass --scratch with another folder, or "
            "--scratch none to do without"
        )
    path = folder / f"{_PREFIX}{secrets.token_hex(8)}"
    with path.open("x+b") as file:
        try:
            if not _system.IS_WINDOWS:  # there, being open protects it
                _system.try_lock(file)
            if nameless := None if shared else _system.path_without_a_name(file):
                path.unlink(missing_ok=True)
            yield file, nameless or path
        finally:
            _system.remove_and_close(path, file)


def remove_leftovers(folder: Path) -> None:
    """Of runs that were killed. One that is under way holds a lock on its own."""
    for name in os.listdir(folder):
        if name.startswith(_PREFIX):
            with suppress(OSError), (folder / name).open("r+b") as file:
                if _system.IS_WINDOWS or _system.try_lock(file):
                    _system.remove_and_close(folder / name, file)
