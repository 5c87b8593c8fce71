"""TIFF files, and series of TIFF or FITS files."""

from __future__ import annotations

import glob
import logging
import re
import threading
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Array, Shape
from abba._formats import fits
from abba._formats.stored import Contiguous, Stored, UnreadableError, reading


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and would go on with the pages before it."""
    import tifffile

    errors, thread = [], threading.get_ident()

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread == thread and re.search(r"page|truncat|corrupt", record.getMessage()):
            errors.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        with reading(path), tifffile.TiffFile(path) as file:
            yield file
            if errors:
                raise ValueError(errors[0])
    finally:
        logger.removeFilter(intercept)


@dataclass(frozen=True)
class _Pages(Stored):
    """Compressed or scattered pages, each of which must be decoded whole."""

    @property
    def grain(self) -> Shape:
        return (1, *self.shape[-2:])[-len(self.shape) :]

    def _read(self, index: tuple[slice, ...]) -> Array:
        with _open(self.path) as file:
            if len(self.shape) == 2 or len(file.pages) == 1:
                return np.asarray(file.pages[0].asarray().reshape(self.shape)[index])
            return np.stack(
                [
                    file.pages[i].asarray().reshape(self.shape[1:])[index[1:]].copy()
                    for i in range(self.shape[0])[index[0]]
                ]
            )


def open_file(path: Path) -> Stored:
    with _open(path) as file:
        series, page, pages = file.series[0], file.pages[0], len(file.pages)
        # tifffile writes any array with an axis of three or four as colour, and notes its shape.
        if page.samplesperpixel > 1 and not (file.is_shaped and page.dtype.itemsize > 1):
            raise UnreadableError(
                f"{path} is a colour picture, but projections have one value per pixel"
            )
        shape = tuple(series.shape)
        if len(file.series) > 1 and all(other.shape == page.shape for other in file.pages):
            shape = (pages, *page.shape)
        elif series.dataoffset is not None:
            array = Contiguous(
                path,
                "",
                _squeeze(shape),
                np.dtype(file.byteorder + series.dtype.char),
                series.dataoffset,
            )
            array.check_length(path.stat().st_size)
            return array
        last = file.pages[pages - 1]
        if (
            max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
            > path.stat().st_size
        ):
            raise UnreadableError(
                f"{path} is truncated: its last page runs past the end of the file"
            )
        if len(shape := _squeeze(shape)) > 3:
            raise UnreadableError(f"{path} has shape {shape} but must have 2 or 3 axes")
        return _Pages(path, "", shape, series.dtype)


def _squeeze(shape: tuple[int, ...]) -> tuple[int, ...]:
    return _squeeze(shape[1:]) if len(shape) > 3 and shape[0] == 1 else shape


@dataclass(frozen=True)
class Files(Stored):
    """The frames of several files, end to end."""

    parts: tuple[Stored, ...]

    @property
    def files(self) -> list[Path]:
        return [part.path for part in self.parts]

    @property
    def grain(self) -> Shape:
        return 1, *np.max([part.grain[-2:] for part in self.parts], axis=0).tolist()

    def _read(self, index: tuple[slice, ...]) -> Array:
        wanted, planes, first = range(self.shape[0])[index[0]], [], 0
        for part in self.parts:
            count = part.shape[0] if len(part.shape) > 2 else 1
            if own := wanted[bisect_left(wanted, first) : bisect_left(wanted, first + count)]:
                pages = slice(own.start - first, own.stop - first, own.step)
                block = part.read((pages, *index[1:])[-len(part.shape) :])
                planes.append(block.reshape(len(own), *block.shape[-2:]).copy())
            first += count
        return np.concatenate(planes)


def open_files(paths: list[Path]) -> Stored:
    parts = tuple(
        (fits.open_file if p.suffix.lower() in fits.SUFFIXES else open_file)(p) for p in paths
    )
    for part in parts:
        if part.shape[-2:] != parts[0].shape[-2:]:
            raise UnreadableError(
                f"{part.path} has shape {part.shape} but {paths[0].name} has {parts[0].shape}"
            )
    frames = sum(part.shape[0] if len(part.shape) > 2 else 1 for part in parts)
    return Files(paths[0].parent, "", (frames, *parts[0].shape[-2:]), parts[0].dtype, parts)


def _natural(path: Path) -> list[Any]:
    """Sorts proj_2 before proj_10."""
    return [
        int(part) if i % 2 else part
        for i, part in enumerate(re.split(r"([0-9]+)", str(path).lower()))
    ]


def _tiffs(paths: Iterable[Path]) -> list[Path]:
    wanted = (
        p
        for p in paths
        if p.suffix.lower() in (".tif", ".tiff", *fits.SUFFIXES) and not p.name.startswith(".")
    )
    return sorted(wanted, key=_natural)


def matching(pattern: Path) -> list[Path]:
    """What exists of the path stands for itself, even if it has brackets."""
    root = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(root))
    for spelling in (rest, rest.replace("[", "[[]")):
        if found := _tiffs(root / name for name in glob.glob(spelling, root_dir=root)):
            return found
    return []


def find(folder: Path, depth: int = 3) -> list[Path]:
    paths = _tiffs(p for level in range(depth) for p in folder.glob("*/" * level + "*"))
    return [
        p for p in paths if not any(part.startswith(".") for part in p.relative_to(folder).parts)
    ]


def files_in(folder: Path, depth: int = 1) -> list[Path]:
    if paths := find(folder, depth):
        return paths
    raise UnreadableError(f"{folder} holds no TIFF files, and no other scan that abba knows")


_Files = Files  # as pickles of 0.1.0 know it
