"""Writing and checking single files."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from abba._monitor import checkpoint

_BLOCK = 1 << 24


def create(path: Path, data: bytes) -> None:
    """Raises FileExistsError if the name is taken. Of two processes, only one can succeed."""
    file = path.open("xb")
    try:
        with file:
            file.write(data)
    except BaseException:
        path.unlink()
        raise


def check_room(path: Path, size: int) -> None:
    """Raises what a full disk would, if this many bytes do not fit beside the path."""
    if size > shutil.disk_usage(path.parent).free:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A new, empty file that is removed afterwards."""
    scratch = path.with_name(_scratch_prefix(path) + secrets.token_hex(4))
    create(scratch, b"")
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def remove_scratch_beside(paths: Iterable[Path]) -> None:
    """Remove what `scratch_beside` left for these paths when its process was killed."""
    paths = list(paths)
    prefixes = tuple(map(_scratch_prefix, paths))
    for folder in {path.parent for path in paths}:
        for file in folder.glob(".abba-*"):
            if file.name.startswith(prefixes):
                file.unlink(missing_ok=True)


def _scratch_prefix(path: Path) -> str:
    """It is short, as the path's own name may be as long as a name can be."""
    return f".abba-{zlib.crc32(os.fsencode(path.name)):08x}"


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """The file appears whole or not at all."""
    with scratch_beside(path) as scratch:
        with scratch.open("wb") as file:
            yield file
        scratch.replace(path)


def checksum(path: Path, start: int, stop: int, initial: int = 0) -> int | None:
    """The CRC-32 of these bytes, or None if the file ends before them."""
    with path.open("rb") as file:
        file.seek(start)
        for at in range(start, stop, _BLOCK):
            checkpoint()
            block = file.read(min(_BLOCK, stop - at))
            if len(block) < min(_BLOCK, stop - at):
                return None
            initial = zlib.crc32(block, initial)
    return initial


def matches(path: Path, checksums: Sequence[Sequence[int]]) -> bool:
    """Whether the file is just these stretches, each given as start, stop and CRC-32."""
    return path.stat().st_size == checksums[-1][1] and all(
        checksum(path, start, stop) == expected for start, stop, expected in checksums
    )
