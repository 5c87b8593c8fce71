"""Nikon's .xtekct. The signs are those of CIL's reader."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._formats.contents import MILLIMETRES, Contents, length_unit
from abba._formats.header import Header, column_of, place, scan_beside
from abba._formats.stored import UnreadableError


def read(path: Path) -> Contents:
    header = Header(path)
    views = int(header.positive("Projections"))
    inner = path.parent / header.text("InputFolderName").replace("\\", "/").strip("/")
    names = [header.text("InputName"), header.text("Name"), path.stem]
    contents = scan_beside(header, "Nikon", inner if inner.is_dir() else path.parent, names, views)
    unit = MILLIMETRES[length_unit(header.text("Units")) or "mm"]

    def length(key: str) -> float:
        return unit * (header.number(key) or 0)

    source, detector, pixel, row = (
        unit * header.positive(key)
        for key in ("SrcToObject", "SrcToDetector", "DetectorPixelSizeX", "DetectorPixelSizeY")
    )
    binning = place(contents, source, detector, pixel, row, header.number("DetectorPixelsX"))
    contents.white_level = header.number("WhiteLevel") or None
    contents.angles, contents.reverse = _angles(header, contents, views), True

    _, rows, columns = contents.projections.shape
    top, bottom = length("CentreOfRotationTop"), length("CentreOfRotationBottom")
    axis = (
        length("ObjectOffsetX") * detector / source
        if header.text("ObjectOffsetX")
        else (top + bottom) / 2
    )
    if axis:  # zero is what the header has before the centre was sought
        shift = length("DetectorOffsetX")
        offsets = [axis - shift, -axis - shift, axis + shift, shift - axis]
        contents.center, *contents.other_centers = (
            (columns - 1) / 2 + o / (pixel * binning) for o in offsets
        )
    contents.center_row = (rows - 1) / 2 + length("DetectorOffsetY") / (row * binning)
    slant = math.degrees(math.atan2(bottom - top, rows * row * binning))
    contents.roll = header.number("ObjectRoll") or slant or None
    contents.tilt = header.number("ObjectTilt") or 0.0
    return contents


def _angles(header: Header, contents: Contents, views: int) -> Array:
    """The even steps of the header, unless the logged angles are of another pattern."""
    step, first = header.number("AngularStep"), header.number("InitialAngle") or 0
    even = (step or 0) * np.arange(views)
    logs = sorted(
        p
        for p in header.path.parent.iterdir()
        if p.name.lower().endswith((".ang", "_ctdata.txt")) and p.name[0] != "."
    )
    contents.files += logs
    for log in sorted(logs, key=lambda p: not p.name.startswith(header.path.stem)):
        logged = column_of(log, "angle", 1)
        if logged is not None and len(logged) in (views, views + 1):
            turned = logged[:views] - logged[0]
            misses = [abs((turned - sign * even + 180) % 360 - 180).max() for sign in (1, -1)]
            if not step or min(misses) > max(abs(step), 0.05):
                return np.asarray(first + turned)
            break
    if not step:
        raise UnreadableError(
            f"{header.path} has no AngularStep, and no list of angles is beside it"
        )
    return np.asarray(first + even)
