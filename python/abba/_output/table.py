"""The kinds of output."""

from __future__ import annotations

from pathlib import Path

from abba._output.hdf5 import Hdf5Writer
from abba._output.npy import NpyWriter
from abba._output.tiff import TiffWriter
from abba._output.writer import Writer

WRITERS: tuple[type[Writer], ...] = (
    TiffWriter,
    Hdf5Writer,
    NpyWriter,
)


def writer_for(path: Path) -> type[Writer]:
    """The kind of output that this name asks for."""
    for writer in WRITERS:
        if path.suffix.lower() in writer.suffixes:
            return writer
    raise ValueError(f"the output is {path.name!r} but must end in {usual_suffixes()}")


def usual_suffixes() -> str:
    """Such as ".tif, .h5 or .npy"."""
    *others, last = (writer.suffixes[0] for writer in WRITERS)
    return f"{', '.join(others)} or {last}"
