"""Frames without a header, whose shape and type the user gives."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Shape
from abba._formats.contents import Contents
from abba._formats.stored import Contiguous, Stored, UnreadableError

SUFFIXES = (".raw", ".bin", ".img", ".dat")
_MANY_FILES = 16  # so many are one for each view, and no parts of a stack


@dataclass(frozen=True)
class RawFormat:
    shape: Shape  # (rows, columns), or (views, rows, columns)
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, shape: str, dtype: str) -> RawFormat:
        """From what `shape_as_text` and `type_as_text` return."""
        return cls(tuple(map(int, shape.split("x"))), np.dtype(dtype))


def shape_as_text(name: str, shape: Any) -> str:
    """Such as "1536x1944"."""
    text = shape if isinstance(shape, str) else "x".join(map(str, np.ravel(shape)))
    sizes = re.split(r"\s*[x×,]\s*|\s+", text.strip().lower())
    if len(sizes) not in (2, 3) or not all(re.fullmatch(r"0*[1-9][0-9]{0,6}", n) for n in sizes):
        raise ValueError(
            f"--raw-shape is {shape!r} but must be ROWSxCOLUMNS of one frame, such as 1536x1944"
        )
    return "x".join(str(int(size)) for size in sizes)


def type_as_text(name: str, given: Any) -> str:
    """Such as "<u2". It is little-endian unless it says otherwise."""
    try:
        dtype = np.dtype(given)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "fiu" or given in ("float", "int"):  # their size is anyone's guess
        raise ValueError(
            f"--raw-dtype is {given!r} but must be a type such as uint16 or float32, or >u2 for "
            "big-endian"
        )
    return str(dtype.str if dtype.byteorder == ">" else dtype.newbyteorder("<").str)


def check_fits(contents: Contents, raw_format: RawFormat) -> None:
    """Refuse a scan that is not raw, or has another number of views than was given."""
    stored = contents.projections.stored
    if not contents.format.startswith("raw"):
        raise UnreadableError(
            f"--raw-shape is for raw frames, but {stored.path} is {contents.format}"
        )
    files = len(stored.files)
    if len(raw_format.shape) == 2 and files >= _MANY_FILES and stored.shape[0] > files:
        raise UnreadableError(
            f"the {files} files in {stored.path} hold {stored.shape[0]} frames, and not 1 frame "
            f"each; check --raw-shape and --raw-dtype, or confirm it by --raw-shape "
            f"{'x'.join(map(str, stored.shape))}"
        )
    if raw_format.shape[:-2] not in ((), stored.shape[:1]):
        raise UnreadableError(
            f"{stored.path} holds {stored.shape[0]} frames, but --raw-shape says "
            f"{raw_format.shape[0]}"
        )


def open_file(path: Path, raw_format: RawFormat | None) -> Stored:
    """All frames that the file holds."""
    if raw_format is None:
        raise UnreadableError(
            f"{path} has no header that abba knows; if it holds raw frames, pass --raw-shape "
            "ROWSxCOLUMNS and --raw-dtype"
        )
    frame, dtype = raw_format.shape[-2:], raw_format.dtype
    size, frame_bytes = path.stat().st_size, math.prod(frame) * dtype.itemsize
    if size == 0 or size % frame_bytes:
        raise UnreadableError(
            f"{path} has {size} bytes, which is no multiple of the {frame_bytes} in a frame of "
            f"{frame[0]} x {frame[1]} {dtype.name}; it is truncated, or --raw-shape or --raw-dtype "
            "is wrong"
        )
    count = size // frame_bytes
    return Contiguous(path, "", (count, *frame), dtype, 0)
