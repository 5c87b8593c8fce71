"""The `scan settings.txt` of the FleX-ray scanner, whose software is Acquila."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from abba._formats import frame_files
from abba._formats.contents import Contents
from abba._formats.header import Header, place
from abba._formats.numbered import Numbering, numbered, scan_beside
from abba._formats.stored import Frames, UnreadableError

_NAME = re.compile(r"scan[ _-]?settings\.txt", re.IGNORECASE)
_FRAMES = "scan_"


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
    header = Header(path, ":")
    views = int(header.positive("# projections"))
    contents = scan_beside(header, "FleX-ray", path.parent, Numbering([_FRAMES], first=0), views)
    pixel = header.positive("Binned pixel size")
    place(contents, header.positive("SOD"), header.positive("SDD"), pixel, pixel)
    first, last = header.number("Start angle") or 0.0, header.number("Last angle")
    if last is None or last == first:
        raise UnreadableError(f"{path} has no Last angle other than its first, which a scan needs")
    contents.angles = contents.of_present(np.linspace(first, last, views))
    contents.flats, contents.darks = (
        Frames.of(frame_files.open_files(paths)) if (paths := numbered(path.parent, name)) else None
        for name in ("io", "di")
    )
    return contents
