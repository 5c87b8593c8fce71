"""The numbered frames beside a scanner's header, and the view that each belongs to."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._findings import Kind
from abba._formats import frame_files
from abba._formats.contents import Contents
from abba._formats.header import Header
from abba._formats.stored import Frames, UnreadableError

_MOST_MISSING = 0.2  # of the views; with more, the header is hardly that of these frames
_NAMED = 5  # of the missing frames, in a message


def _missing(count: int, views: int, numbers: list[int], file: str, remedy: str) -> str:
    listed = ", ".join(map(str, numbers)) + ", ..." * (count > len(numbers))
    which = f"frame {listed} is" if count == 1 else f"{count} frames ({listed}) are"
    return (
        f"of the {views} views in {file}, {which} missing; the others keep their angles; {remedy}"
    )


FRAMES_MISSING = Kind("frames-missing", _missing, "check that the folder was copied whole")


@dataclass(frozen=True)
class Numbering:
    """How a scanner names its frames."""

    prefixes: list[str]  # from the likeliest on
    first: int  # the number of the first view
    repeats: bool = False  # a last frame may repeat the first


def numbered(folder: Path, prefix: str) -> list[Path]:
    """The frames that are named by this prefix and a number, and so no previews or slices."""
    pattern = re.compile(re.escape(prefix) + r"[_ -]?\d+", re.IGNORECASE)
    return [path for path in frame_files.find(folder, 1) if pattern.fullmatch(path.stem)]


def scan_beside(
    header: Header, format: str, folder: Path, numbering: Numbering, views: int
) -> Contents:
    """With the frames of `views` views. Its `present` marks them, if any are missing."""
    prefix, paths = _series(folder, numbering, views)
    indices = _views_of([path.stem[len(prefix) :] for path in paths], numbering, views)
    if indices is None:
        raise UnreadableError(
            f"{header.path} describes {views} views, but {folder} has {len(paths)} frames named "
            f"like {prefix}0001.tif"
        )
    used = int(np.count_nonzero(indices < views))
    contents = Contents(format, Frames.of(frame_files.open_files(paths[:used])), True)
    contents.data, contents.angle_unit, contents.unsure = "intensity", "deg", True
    contents.files = [header.path, *paths[used:]]
    if contents.projections.shape[0] != used:
        raise UnreadableError(f"some of the frames beside {header.path} have several pages")
    if used < views:
        contents.present, contents.gaps_are_views = np.isin(np.arange(views), indices), True
        first = _number(paths[0].stem[len(prefix) :]) - indices[0]
        missing = first + np.flatnonzero(~contents.present)
        contents.findings.append(
            FRAMES_MISSING(
                count=len(missing), views=views, numbers=[*missing[:_NAMED]], file=header.path.name
            )
        )
    return contents


def _series(folder: Path, numbering: Numbering, views: int) -> tuple[str, list[Path]]:
    """The frames, and what comes before the number in their names."""
    prefixes = [*filter(None, numbering.prefixes)]
    for prefix in prefixes:
        if paths := numbered(folder, prefix):
            return prefix, paths
    renamed = defaultdict(list)
    for path in frame_files.find(folder, 1):
        renamed[re.sub(r"\d+$", "", path.stem)].append(path)
    whole = [item for item in renamed.items() if len(item[1]) in (views, views + 1)]
    nearly = [
        item for item in renamed.items() if (1 - _MOST_MISSING) * views <= len(item[1]) < views
    ]
    fitting = whole or nearly
    return fitting[0] if len(fitting) == 1 else (prefixes[0], [])


def _number(ending: str) -> int:
    return int(ending.lstrip("_ -") or 0)


def _views_of(endings: list[str], numbering: Numbering, views: int) -> Array | None:
    """The view of each frame, counted from 0. None if the frames do not fit so many views."""
    if not (1 - _MOST_MISSING) * views <= len(endings) <= views + 1:
        return None
    numbers = np.array([*map(_number, endings)], float)
    if (np.diff(numbers) > 0).all():
        if (
            numbers[0] >= numbering.first
            and numbers[-1] - numbering.first < views + numbering.repeats
        ):
            return np.asarray(numbers - numbering.first, int)
        if numbers[-1] - numbers[0] <= views:
            return np.asarray(numbers - numbers[0], int)
    return np.arange(len(numbers)) if len(numbers) >= views else None  # they count something else
