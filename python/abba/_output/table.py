"""The kinds of output."""

from __future__ import annotations

import os
from pathlib import Path

from abba._output.hdf5 import Hdf5Writer
from abba._output.mrc import MrcWriter
from abba._output.npy import NpyWriter
from abba._output.ome_zarr import OmeZarrWriter
from abba._output.slices import SlicesWriter
from abba._output.tiff import TiffWriter
from abba._output.vgi import VgiWriter
from abba._output.writer import Writer

WRITERS: tuple[type[Writer], ...] = (
    TiffWriter,
    Hdf5Writer,
    NpyWriter,
    MrcWriter,
    VgiWriter,
    OmeZarrWriter,
    SlicesWriter,
)


def writer_for(output: str | os.PathLike[str]) -> tuple[type[Writer], str]:
    """The kind of output that this name asks for, and the suffix by which it does so."""
    path, has_slash = Path(output), os.fspath(output).endswith(("/", os.sep))
    for writer in WRITERS:
        for suffix in writer.suffixes:
            fits = path.name.lower().endswith(suffix) and len(path.name) > len(suffix)
            if fits and (writer.is_folder or not has_slash):
                return writer, path.name[-len(suffix) :]
    # A Path cannot keep a last slash.
    if has_slash or path.is_dir() or not (isinstance(output, str) or path.suffix):
        return SlicesWriter, ""
    raise ValueError(f"the output is {path.name!r} but must end in {_usual_suffixes()}")


def _usual_suffixes() -> str:
    """In words: first the three most usual, and then the rest."""
    return f"{_listed(WRITERS[:3])}, or else {_listed(WRITERS[3:])} for a folder of slices"


def _listed(writers: tuple[type[Writer], ...]) -> str:
    *others, last = (writer.suffixes[0] for writer in writers)
    return f"{', '.join(others)} or {last}"
