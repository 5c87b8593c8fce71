"""MRC stacks of a tilt series, whose axis runs along the columns, with its list of angles."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Array
from abba._formats.contents import Contents, Length
from abba._formats.header import in_any_case, read_text
from abba._formats.libraries import optional
from abba._formats.stored import Contiguous, Frames, UnreadableError

SUFFIXES = (".mrc", ".mrcs", ".st", ".ali")
_BIG_ENDIAN = 0x11  # the first byte of the machine's stamp, which microscopes may leave empty


def read(path: Path) -> Contents:
    from mrcfile.utils import data_dtype_from_header

    header = _header(path)
    shape = (int(header.nz), int(header.ny), int(header.nx))
    extended = int(header.nsymbt)
    if min(shape) < 1 or not 0 <= extended < path.stat().st_size:
        raise UnreadableError(
            f"{path} is damaged or truncated: its header claims the shape {shape}, and an extended "
            f"header of {extended} bytes"
        )
    array = Contiguous(path, "", shape, data_dtype_from_header(header), header.nbytes + extended)
    array.check_length(path.stat().st_size)
    contents = Contents("MRC", Frames.of(array), True, angle_unit="deg")
    if header.mx > 0 and (angstroms := float(header.cella.x / header.mx)) > 0 and angstroms != 1:
        contents.pixel_size = Length(angstroms / 10, "nm")
    stems = (path.stem, path.stem.lower().removesuffix("_ali"))
    lists = (path.with_name(stem + suffix) for suffix in (".tlt", ".rawtlt") for stem in stems)
    contents.angle_file = next(filter(Path.is_file, map(in_any_case, lists)), None)
    notes = map(in_any_case, (path.with_name(path.name + ".mdoc"), path.with_suffix(".mdoc")))
    if contents.angle_file is None and (mdoc := next(filter(Path.is_file, notes), None)):
        contents.angle_file = mdoc
    return contents


def angles_in_mdoc(path: Path) -> Array:
    """The tilt angles in SerialEM's notes, in degrees and in the order of the stack's frames."""
    library = optional("mdocfile.data_models", "SerialEM's .mdoc files", "mdoc")
    try:
        views = library.Mdoc.from_string(read_text(path).replace("\r\n", "\n")).section_data
        pairs = sorted((int(view.ZValue), float(view.TiltAngle)) for view in views)
    except (ValueError, TypeError, IndexError, AttributeError, KeyError):
        pairs = []
    if not pairs:
        raise UnreadableError(f"{path} does not have a ZValue and a TiltAngle for each frame")
    return np.array([angle for _, angle in pairs])


def _header(path: Path) -> Any:
    """Without the extended one, for which mrcfile would allocate whatever the file claims."""
    from mrcfile.dtypes import HEADER_DTYPE

    with path.open("rb") as file:
        start = file.read(HEADER_DTYPE.itemsize)
    little, big = (
        np.rec.array(np.frombuffer(start, HEADER_DTYPE.newbyteorder(order)).reshape(()))
        for order in "<>"
    )
    swapped = not 0 <= int(little.mode) < 2**16
    return (
        big
        if swapped or (little.machst[0] == _BIG_ENDIAN and 0 <= int(big.mode) < 2**16)
        else little
    )
