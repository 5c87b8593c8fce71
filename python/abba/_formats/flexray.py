"""The `scan settings.txt` of the FleX-ray scanner, whose software is Acquila."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from abba._formats import frame_files
from abba._formats.contents import Contents
from abba._formats.header import Header, in_any_case, place
from abba._formats.numbered import Numbering, numbered, scan_beside
from abba._formats.stored import Frames, UnreadableError

_NAME = re.compile(r"scan[ _-]?settings\.txt", re.IGNORECASE)
_FRAMES, _SCRIPT = "scan_", "data settings XRE.txt"
_MIDDLE = 767.5, 971.5  # the row and the column of the panel, which has 1536 by 1944 pixels


def is_settings(path: Path) -> bool:
    """Other software may use that name, but then has neither its keys nor its frames."""
    if not _NAME.fullmatch(path.name):
        return False
    if numbered(path.parent, _FRAMES) and numbered(path.parent, "io"):
        return True
    try:
        return bool(Header(path, ":").text("SDD", "SOD", "Binned pixel size"))
    except UnreadableError:
        return False


def read(path: Path) -> Contents:
    header, script = Header(path, ":"), in_any_case(path.with_name(_SCRIPT))
    # Most scans have their angles only in the second file.
    keys = header
    if not (header.text("# projections") and header.text("Last angle")) and script.is_file():
        keys = Header(script)
    views = int(keys.positive("# projections", "number projections"))
    contents = scan_beside(header, "FleX-ray", path.parent, Numbering([_FRAMES], first=0), views)
    contents.files += [script] * (keys is not header)
    pixel = header.positive("Binned pixel size")
    place(contents, header.positive("SOD"), header.positive("SDD"), pixel, pixel)
    contents.center_row = _level_row(header, contents.projections.shape[2])
    first, last = keys.number("Start angle") or 0.0, keys.number("Last angle")
    if last is None or last == first:
        raise UnreadableError(
            f"{keys.path} has no Last angle other than its first, which a scan needs"
        )
    contents.angles = contents.of_present(np.linspace(first, last, views))
    contents.flats, contents.darks = (
        Frames.of(frame_files.open_files(paths)) if (paths := numbered(path.parent, name)) else None
        for name in ("io", "di")
    )
    return contents


def _level_row(header: Header, columns: int) -> float | None:
    """The frames' row that is level with the source, as far as the header tells.

    VC and HC are where the central ray meets the part of the panel that was read out.
    """
    corners = [int(each) for each in re.findall(r"\d{1,6}", header.text("ROI (LTRB)"))]
    left, top, right, _ = corners if len(corners) == 4 else (0, 0, columns - 1, 0)
    binning = max(round((right - left + 1) / columns), 1)
    middle_row, middle_column = (np.subtract(_MIDDLE, (top, left)) + 0.5) / binning - 0.5
    row, column = header.number("VC") or 0.0, header.number("HC") or 0.0
    if not (row or column):
        return float(middle_row) if len(corners) == 4 else None
    # No key says whether they count binned pixels, but the ray is near the panel's middle column.
    is_unbinned = abs(column / binning - middle_column) < abs(column - middle_column)
    return (row + 0.5) / binning - 0.5 if is_unbinned else row
