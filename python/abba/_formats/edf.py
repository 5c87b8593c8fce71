"""The ESRF's data format, with one frame or many in a file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Array
from abba._formats.libraries import optional
from abba._formats.stored import InPages, Stored, UnreadableError, check_holds, reading

SUFFIXES = (".edf",)


@dataclass(frozen=True)
class _Frames(InPages):
    def _read(self, index: tuple[slice, ...]) -> Array:
        with _opened(self.path) as file:
            if len(self.shape) == 2:
                return np.asarray(file.data[index])
            wanted = range(self.shape[0])[index[0]]
            return np.array([file.getframe(number).data[index[1:]] for number in wanted])


def open_file(path: Path) -> Stored:
    """Its frames, which must have one shape."""
    with reading(path), _opened(path) as file:
        if len(file.shape) != 2:
            raise UnreadableError(f"{path} has shape {file.shape} but a frame must have 2 axes")
        shape = (file.nframes, *file.shape)[file.nframes == 1 :]
        is_packed = file.header.get("Compression", "None").lower() not in ("none", "nocompression")
        check_holds(path, shape, np.dtype(file.dtype), packed=is_packed)
        if file.incomplete_file:
            raise UnreadableError(f"{path} is truncated: its last frame is not whole")
        return _Frames(path, "", shape, np.dtype(file.dtype))


def _opened(path: Path) -> Any:
    return optional("fabio.edfimage", "EDF files", "edf").EdfImage().read(str(path))
