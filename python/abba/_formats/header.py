"""What scanners' headers share: keys with values, and numbered frames beside them."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._findings import Kind
from abba._formats import tiff
from abba._formats.contents import Contents, Length
from abba._formats.stored import Frames, UnreadableError
from abba._formats.text import decode, number

_MOST_BYTES = 1 << 22

COLUMNS_DIFFER = Kind(
    "columns-differ-from-header",
    "the frames have {columns} columns but the header says {stated:g}",
    "check that the header belongs to these frames",
)


def read_text(path: Path) -> str:
    if path.stat().st_size > _MOST_BYTES:
        raise UnreadableError(f"{path} is far too large for a scanner's header")
    return decode(path.read_bytes())


class Header:
    """Lines of key=value. Case and blanks in a key do not count, and the first of a name wins."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, str] = {}
        section = ""
        for line in read_text(path).splitlines():
            key, equals, value = line.partition("=")
            if not equals and (title := re.fullmatch(r"\s*\[(.*)\]\s*", line)):
                section = title[1]
            for name in (key, f"{section}/{key}") if equals else ():
                self._values.setdefault(_key(name), value.strip().strip('"'))

    def text(self, *keys: str) -> str:
        return next((self._values[_key(key)] for key in keys if _key(key) in self._values), "")

    def number(self, *keys: str) -> float | None:
        if not (text := self.text(*keys)):
            return None
        if (value := number(text)) is None:
            raise UnreadableError(f"{keys[0]} in {self.path} is {text[:40]!r}, which is no number")
        return value

    def positive(self, *keys: str) -> float:
        if (value := self.number(*keys)) is None or value <= 0:
            raise UnreadableError(f"{self.path} has no {keys[0]} above zero, which a scan needs")
        return value


def _key(name: str) -> str:
    return re.sub(r"\s+", "", name).lower().replace("µ", "u").replace("μ", "u")


def numbered(folder: Path, prefix: str) -> list[Path]:
    """The frames that are named by this prefix and a number, and so no previews or slices."""
    pattern = re.compile(re.escape(prefix) + r"[_ -]?\d+", re.IGNORECASE)
    return [path for path in tiff.find(folder, 1) if pattern.fullmatch(path.stem)]


def scan_beside(
    header: Header, format: str, folder: Path, prefixes: list[str], views: int
) -> Contents:
    """With the frames of `views` views. Scanners may add one that repeats the first."""
    paths = next(filter(None, (numbered(folder, prefix) for prefix in prefixes if prefix)), [])
    if not paths:  # they were renamed
        series = defaultdict(list)
        for path in tiff.find(folder, 1):
            series[re.sub(r"\d+$", "", path.stem)].append(path)
        fitting = [each for each in series.values() if len(each) in (views, views + 1)]
        paths = fitting[0] if len(fitting) == 1 else []
    if len(paths) not in (views, views + 1):
        raise UnreadableError(
            f"{header.path} describes {views} views, but {folder} has {len(paths)} frames named "
            f"like {next(filter(None, prefixes))}0001.tif"
        )
    frames = Frames.of(tiff.open_files(paths[:views]))
    return Contents(
        format,
        frames,
        True,
        data="intensity",
        angle_unit="deg",
        unsure=True,
        files=[header.path, *paths[views:]],
    )


def place(
    contents: Contents,
    source: float,
    detector: float,
    pixel: float,
    row: float,
    stated: float | None,
) -> float:
    """Lengths are in mm. Returns the binning of the frames, against the `stated` columns."""
    columns = contents.projections.shape[2]
    binning = round((stated or columns) / columns)
    if binning < 1 or abs(binning * columns - (stated or columns)) >= max(binning, 0.02 * columns):
        contents.findings.append(COLUMNS_DIFFER(columns=columns, stated=stated))
        binning = 1
    if detector < source:
        raise UnreadableError(
            f"{contents.files[0]} has the detector nearer to the source than the object"
        )
    contents.source_origin, contents.origin_detector = (
        Length(source, "mm"),
        Length(detector - source, "mm"),
    )
    contents.pixel_size, contents.row_size = (
        Length(pixel * binning, "mm"),
        Length(row * binning, "mm"),
    )
    return binning


def column_of(path: Path, name: str, fallback: int) -> Array | None:
    """Of a scanner's log with a line per view, which begins with the view's number."""
    lines = [
        re.split(r"\t+|\s*[;:]\s+|\s+", line.strip().lstrip(";"))
        for line in read_text(path).splitlines()
    ]
    title = next(
        (k for k, cells in enumerate(lines) if any(c.lower().startswith(name) for c in cells)), None
    )
    column = (
        fallback
        if title is None
        else next(k for k, c in enumerate(lines[title]) if c.lower().startswith(name))
    )
    rows = [
        cells
        for cells in lines[(title or 0) :]
        if cells[0].rstrip(":").isdecimal() and len(cells) > column
    ]
    values = np.array([number(cells[column]) for cells in rows], float)
    return values if column > 0 and values.size and np.isfinite(values).all() else None
