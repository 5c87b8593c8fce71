"""Tells abba's own results from a scan's files, as people write them into the scan's folder."""

from __future__ import annotations

import json
import re
from pathlib import Path, PureWindowsPath

_REPORT = re.compile(rb'\s*\{\s*"format_version": \d+,\s*"abba":')
_PICTURE = re.compile(r"abba-(check|demo)(-\d+)?\.png")
_WORKING = (".partial", ".converting")


def without_own_outputs(paths: list[Path]) -> list[Path]:
    """Leaves out the images and previews that the reports among them name, and unfinished ones."""
    own = {path for path in paths if path.suffix in _WORKING or _PICTURE.fullmatch(path.name)}
    for path in paths:
        if path.suffix == ".json":
            own.update(_named_by(path))
    return [path for path in paths if own.isdisjoint([path, *path.parents[:2]])] if own else paths


def _named_by(path: Path) -> list[Path]:
    try:
        with path.open("rb") as file:
            if not _REPORT.match(file.read(100)):
                return []
        report = json.loads(path.read_bytes())
        # The folder may have been moved, even from another system.
        return [path.with_name(PureWindowsPath(report[key]).name) for key in ("output", "preview")]
    except (OSError, ValueError, KeyError, TypeError):
        return []
