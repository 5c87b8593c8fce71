"""The .log of Bruker's SkyScan scanners."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from abba._formats.contents import Contents
from abba._formats.header import Header, numbered, place, scan_beside
from abba._formats.stored import UnreadableError


def is_log(path: Path) -> bool:
    try:
        return path.suffix.lower() == ".log" and bool(Header(path).text("Object to Source (mm)"))
    except UnreadableError:
        return False


def has_own_frames(path: Path) -> bool:
    """The logs of a reconstruction, and of connected scans as a whole, have none."""
    frames, digits = numbered(path.parent, path.stem), Header(path).number("Filename Index Length")
    return (
        bool(frames)
        and "_rec" not in path.stem.lower()
        and digits in (None, len(frames[0].stem) - len(path.stem))
    )


def read(path: Path) -> Contents:
    header = Header(path)
    if header.text("Scanning Trajectory").upper() not in ("", "ROUND"):
        raise UnreadableError(f"{path} is of a spiral scan, which abba cannot read")
    views = int(header.positive("Number Of Files"))
    names = [header.text("Filename Prefix"), path.stem]
    contents = scan_beside(header, "Bruker SkyScan", path.parent, names, views)
    source, detector = (header.positive(f"{end} to Source (mm)") for end in ("Object", "Camera"))
    pixel = header.positive("Image Pixel Size (um)") / 1000 * detector / source
    binning = place(contents, source, detector, pixel, pixel, header.number("Number Of Columns"))
    contents.white_level = header.number("Reference Intensity") or None
    contents.angles = np.arange(views) * header.positive("Rotation Step (deg)")
    contents.reverse = header.text("Rotation Direction").upper() == "CC"
    if line := header.number("Optical Axis (line)"):  # from the bottom, as TIGRE takes it
        contents.center_row = contents.projections.shape[1] - 0.5 - line / binning
    return contents
