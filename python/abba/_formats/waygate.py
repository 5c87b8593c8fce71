"""The .pca of GE and Waygate scanners, with the .pcp or .pcj that logs each view."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._formats.contents import Contents
from abba._formats.header import (
    SIDE_FILE_UNUSED,
    Header,
    binning_of,
    in_any_case,
    place,
    presets_of,
)
from abba._formats.numbered import Numbering, scan_beside
from abba._formats.view_log import UnusableLogError, ViewLog

_AGREED = 1.0  # steps, by which the angles of the two logs may differ
_MOST_TURNS = 100


def read(path: Path) -> Contents:
    header = Header(path)
    views = int(header.positive("CT/NumberImages"))
    contents = scan_beside(
        header, "GE/Waygate", path.parent, Numbering([path.stem], 1, repeats=True), views
    )
    source, detector = header.positive("FOD"), header.positive("FDD")
    # The voxel follows the binning, which the detector's own pixel size does not.
    pixel = header.positive("VoxelSizeX") * detector / source
    row = (header.number("VoxelSizeY") or 0) * detector / source or pixel
    binning = binning_of(contents, header.number("DimX"), header.number("DimY"))
    place(contents, source, detector, pixel * binning, row * binning)
    contents.white_level = header.number("FreeRay") or None
    sector = header.number("RotationSector", most=360 * _MOST_TURNS) or 360
    contents.angles = contents.of_present(np.arange(views) * sector / views)
    _, rows, columns = contents.projections.shape
    across, down = ((header.number(key) or 0) / binning for key in ("cx", "cy"))
    if 0 < down < rows:
        contents.center_row = down
    if 0 < across < columns and abs(across - (columns - 1) / 2) > 0.51:  # the middle is its default
        contents.center, contents.other_centers = across, [columns - 1 - across]
    contents.roll = header.angle("DetectorRot") or None
    contents.tilt = header.angle("Geometry/Tilt") or 0.0
    contents.presets = presets_of(header.settings({"BHC_Param": 0}))

    # A shift is logged in mm in the one file, and in the detector's own pixels in the other.
    hardware = header.number("PixelsizeX") or pixel
    logs = {".pcj": ("rs$", "xd$", 1.0), ".pcp": ("rotpos", "xdshift", hardware)}
    earlier: tuple[Path, Array] | None = None
    for suffix, (angle, shift, unit) in logs.items():
        if not (file := in_any_case(path.with_suffix(suffix))).is_file():
            continue
        contents.files.append(file)
        try:
            log = ViewLog(file, views)
            angles, shifts, heights = log.angles(angle), log.named(shift), log.named("zs$")
        except UnusableLogError as problem:
            contents.findings.append(SIDE_FILE_UNUSED(file=file.name, problem=str(problem)))
            continue
        if earlier and np.ptp((angles - earlier[1] + 180) % 360) > _AGREED * 360 / views:
            differs = f"has other angles than {file.name}"
            contents.findings.append(SIDE_FILE_UNUSED(file=earlier[0].name, problem=differs))
        earlier, contents.angles = (file, angles), contents.of_present(angles)
        if heights is not None and np.ptp(heights):
            contents.heights = contents.of_present(heights)
        if shifts is not None and shifts.any():
            columns_moved = contents.of_present(shifts) * unit / (pixel * binning)
            contents.shifts, contents.shifts_unsure = np.outer(columns_moved, [1, 0]), True
    return contents
