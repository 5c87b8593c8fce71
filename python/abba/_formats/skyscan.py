"""The .log of Bruker's SkyScan scanners."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from abba._findings import Kind
from abba._formats.contents import Contents
from abba._formats.header import Header, binning_of, place, presets_of
from abba._formats.numbered import Numbering, numbered, scan_beside
from abba._formats.stored import UnreadableError

ONE_PART = Kind(
    "connected-scan-part",
    "this is a connected scan of {parts} parts along the axis, and only part {part} ({file}) is "
    "taken; {remedy}",
    "pass all parts' logs in one command for a volume of each, as abba does not join them",
)


def is_log(path: Path) -> bool:
    """Also if it is cut short."""
    if path.suffix.lower() != ".log":
        return False
    try:
        header = Header(path)
    except UnreadableError:
        return False
    return bool(header.text("Object to Source (mm)")) or "skyscan" in header.text("Scanner").lower()


def first_parts(logs: list[Path]) -> list[Path]:
    """The logs, with only the first of those that are parts of one connected scan."""
    scans: dict[object, Path] = {}
    for path in sorted(logs):
        is_part = "~" in path.stem and _parts(Header(path)) > 1
        scans.setdefault(path.stem.rpartition("~")[0].lower() if is_part else path, path)
    return [*scans.values()]


def _parts(header: Header) -> int:
    return int(header.number("Number of connected scans") or 1)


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
    views = int(header.positive("Number Of Files"))
    names = [header.text("Filename Prefix"), path.stem]
    contents = scan_beside(header, "Bruker SkyScan", path.parent, Numbering(names, first=0), views)
    source, detector = (header.positive(f"{end} to Source (mm)") for end in ("Object", "Camera"))
    pixel = header.positive("Image Pixel Size (um)") / 1000 * detector / source
    binning = binning_of(contents, *map(header.number, ("Number Of Columns", "Number Of Rows")))
    place(contents, source, detector, pixel * binning, pixel * binning)
    contents.is_spiral = header.text("Scanning Trajectory").upper() not in ("", "ROUND")
    contents.white_level = header.number("Reference Intensity") or None
    contents.angles = contents.of_present(
        np.arange(views) * header.positive("Rotation Step (deg)", most=360)
    )
    contents.reverse = header.text("Rotation Direction").upper() == "CC"
    if line := header.number("Optical Axis (line)"):  # from the bottom, as TIGRE takes it
        contents.center_row = contents.projections.shape[1] - 0.5 - line / binning
    contents.presets = presets_of(header.settings({"Beam Hardening Correction (%)": 0}))
    if (parts := _parts(header)) > 1:
        part = int(header.number("Current scan number") or 1)
        contents.findings.append(ONE_PART(parts=parts, part=part, file=path.name))
    return contents
