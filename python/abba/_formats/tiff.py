"""TIFF files."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Array
from abba._formats.pictures import InColour, grey, has_colours
from abba._formats.stored import Contiguous, InPages, Stored, UnreadableError, reading
from abba._monitor import checkpoint

SUFFIXES = (".tif", ".tiff")
_MOST_TAGS = 1 << 16  # bytes beside the pixels, that are worth comparing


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
class _Pages(InPages):
    """Compressed or scattered pages, each of which must be decoded whole."""

    def _read(self, index: tuple[slice, ...]) -> Array:
        with _open(self.path) as file:
            if len(self.shape) == 2 or len(file.pages) == 1:
                return np.asarray(file.pages[0].asarray().reshape(self.shape)[index])
            planes = []
            for page in range(self.shape[0])[index[0]]:
                checkpoint()
                planes.append(file.pages[page].asarray().reshape(self.shape[1:])[index[1:]].copy())
            return np.stack(planes)


@dataclass(frozen=True)
class _ColourPages(InColour, InPages):
    """Pages with red, green and blue, or with grey and transparency."""

    def is_coloured(self) -> bool:
        with _open(self.path) as file:
            return has_colours(_pixels_of(file.pages[0]))

    def _read(self, index: tuple[slice, ...]) -> Array:
        wanted = range(self.shape[0])[index[0]] if len(self.shape) > 2 else range(1)
        with _open(self.path) as file:
            planes = np.stack([grey(_pixels_of(file.pages[page])[index[-2:]]) for page in wanted])
        return planes if len(self.shape) > 2 else np.asarray(planes[0])


def _pixels_of(page: Any) -> Array:
    """Its (rows, columns, samples), whether the colours are stored together or apart."""
    checkpoint()
    return np.asarray(np.moveaxis(page.asarray(), page.axes.index("S"), -1))


def open_file(path: Path) -> Stored:
    with _open(path) as file:
        series, page, pages = file.series[0], file.pages[0], len(file.pages)
        # tifffile writes any array with an axis of three or four as colour, and notes its shape.
        if page.samplesperpixel > 1 and not (file.is_shaped and page.dtype.itemsize > 1):
            plane = (page.imagelength, page.imagewidth)
            return _ColourPages(path, "", (pages, *plane)[pages == 1 :], page.dtype)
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


def twin_of(known: Stored, path: Path) -> Stored | None:
    """The array in this file, if the file differs from a known TIFF in nothing but its pixels.

    A scan has thousands of such files, and comparing two is far quicker than parsing one.
    """
    is_tiff = all(each.suffix.lower() in SUFFIXES for each in (known.path, path))
    if not (is_tiff and isinstance(known, Contiguous)):
        return None
    pixels = range(known.offset, known.offset + math.prod(known.shape) * known.dtype.itemsize)
    with reading(path):
        around = _bytes_around(path, pixels)
        is_twin = around is not None and around == _bytes_around(known.path, pixels)
    return replace(known, path=path) if is_twin else None


def _bytes_around(path: Path, pixels: range) -> tuple[bytes, bytes] | None:
    """What comes before and after the pixels. None if the file is too short, or those are long."""
    with path.open("rb", buffering=0) as file:
        if not len(pixels) + pixels.start <= file.seek(0, 2) <= len(pixels) + _MOST_TAGS:
            return None
        file.seek(0)
        before = file.read(pixels.start)
        file.seek(pixels.stop)
        return before, file.read()


def _squeeze(shape: tuple[int, ...]) -> tuple[int, ...]:
    return _squeeze(shape[1:]) if len(shape) > 3 and shape[0] == 1 else shape
