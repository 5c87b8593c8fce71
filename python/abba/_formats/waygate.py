"""The .pca of GE and Waygate scanners, with the .pcp or .pcj that logs each view."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from abba._formats.contents import Contents
from abba._formats.header import Header, column_of, place, scan_beside


def read(path: Path) -> Contents:
    header = Header(path)
    views = int(header.positive("CT/NumberImages"))
    contents = scan_beside(header, "GE/Waygate", path.parent, [path.stem], views)
    source, detector = header.positive("FOD"), header.positive("FDD")
    # The voxel follows the binning, which the detector's own pixel size does not.
    pixel = header.positive("VoxelSizeX") * detector / source
    row = (header.number("VoxelSizeY") or 0) * detector / source or pixel
    binning = place(contents, source, detector, pixel, row, header.number("DimX"))
    contents.white_level = header.number("FreeRay") or None
    contents.angles = np.arange(views) * (header.number("RotationSector") or 360) / views
    _, rows, columns = contents.projections.shape
    across, down = ((header.number(key) or 0) / binning for key in ("cx", "cy"))
    if 0 < down < rows:
        contents.center_row = down
    if 0 < across < columns and abs(across - (columns - 1) / 2) > 0.51:  # the middle is its default
        contents.center, contents.other_centers = across, [columns - 1 - across]
    contents.roll = header.number("DetectorRot") or None
    contents.tilt = header.number("Geometry/Tilt") or 0.0

    hardware = header.number("PixelsizeX") or pixel
    for suffix, angle, shift, unit in (
        (".pcj", "rs", "xd", 1),
        (".pcp", "rotpos", "xdshift", hardware),
    ):
        if (log := path.with_suffix(suffix)).is_file():
            contents.files.append(log)
            angles, shifts = (column_of(log, name, 0) for name in (angle, shift))
            if angles is not None and len(angles) in (views, views + 1):
                contents.angles = angles[:views]
            if shifts is not None and len(shifts) >= views and shifts.any():
                contents.shifts = np.outer(shifts[:views] * unit / (pixel * binning), [1, 0])
                contents.shifts_unsure = True
    return contents
