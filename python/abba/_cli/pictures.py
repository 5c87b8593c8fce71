"""The name of a picture that a command draws."""

from __future__ import annotations

import itertools
import tempfile
from contextlib import suppress
from pathlib import Path

from abba.frontend import replacing


class _Rehearsed(Exception):
    """Ends a trial of writing a file before the file gets its name."""


def check_free(path: Path, force: bool) -> None:
    """Raises if its folder is missing, or if a file would be replaced without `force`."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists; pass --force to replace it")


def picture_path(output: str | None, stem: str, force: bool) -> Path:
    """By default in the current folder, or in a new temporary one if that takes no files."""
    names = itertools.chain([f"{stem}.png"], (f"{stem}-{n}.png" for n in itertools.count(2)))
    path = Path(output or next(name for name in names if force or not Path(name).exists()))
    if path.suffix.lower() != ".png":
        raise ValueError(f"the output is {path.name!r} but must end in .png")
    check_free(path, force)
    try:
        with suppress(_Rehearsed), replacing(path):
            raise _Rehearsed
        return path
    except OSError as error:
        if output:
            raise type(error)(f"cannot write {path}: {error.strerror}; choose another -o") from None
    return Path(tempfile.mkdtemp(prefix="abba-")) / f"{stem}.png"
