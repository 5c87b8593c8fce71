"""MRC stacks of a tilt series, whose axis runs along the columns, with IMOD's list of angles."""

from __future__ import annotations

import warnings
from pathlib import Path

from abba._formats.contents import Contents, Length
from abba._formats.stored import Contiguous, Frames

SUFFIXES = (".mrc", ".mrcs", ".st", ".ali")


def read(path: Path) -> Contents:
    import mrcfile
    from mrcfile.utils import data_dtype_from_header

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # microscopes leave the stamps in the header empty
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
    shape = (int(header.nz), int(header.ny), int(header.nx))
    array = Contiguous(path, "", shape, data_dtype_from_header(header), 1024 + int(header.nsymbt))
    array.check_length(path.stat().st_size)
    contents = Contents("MRC", Frames.of(array), True, angle_unit="deg")
    if header.mx > 0 and (angstroms := float(header.cella.x / header.mx)) > 0 and angstroms != 1:
        contents.pixel_size = Length(angstroms / 10, "nm")
    stems = (path.stem, path.stem.removesuffix("_ali"))
    lists = (path.with_name(stem + suffix) for suffix in (".tlt", ".rawtlt") for stem in stems)
    contents.angle_file = next(filter(Path.is_file, lists), None)
    return contents
