"""What scanners' headers share: keys with values, side files, and the detector's size."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from abba._findings import Kind
from abba._formats.contents import Contents, Length, Presets
from abba._formats.stored import UnreadableError
from abba._formats.text import decode, number

LARGEST = 1e9  # no scanner's length, count or angle is more, and no length less than its inverse
_MOST_BYTES = 1 << 22
_TURN = 360.0

COLUMNS_DIFFER = Kind(
    "columns-differ-from-header",
    "the frames have {columns} columns but the header says {stated:g}",
    "check that the header belongs to these frames",
)
ROWS_DIFFER = Kind(
    "rows-differ-from-header",
    "the frames have {rows} rows but {file} says {stated:g}, so the row that is level with the "
    "source is a guess; {remedy}",
    "if they were cropped, pass --center-row",
)
SIDE_FILE_UNUSED = Kind(
    "side-file-unusable",
    "{file} {problem}, so it is not used, and the angles may be wrong; {remedy}",
    "restore that file, or pass --angles",
)


def read_text(path: Path) -> str:
    if path.stat().st_size > _MOST_BYTES:
        raise UnreadableError(f"{path} is far too large for a scanner's header")
    return decode(path.read_bytes())


def in_any_case(path: Path) -> Path:
    """The file or folder of this name, as Windows would find it. It is `path` if there is none."""
    if path.exists() or path.parent == path:
        return path
    folder = in_any_case(path.parent)
    names = sorted(folder.iterdir()) if folder.is_dir() else []
    return next((each for each in names if each.name.casefold() == path.name.casefold()), path)


class Header:
    """Lines of key=value. Case and blanks in a key do not count, and the first of a name wins."""

    def __init__(self, path: Path, separator: str = "=") -> None:
        self.path = path
        self._values: dict[str, str] = {}
        section = ""
        for line in read_text(path).splitlines():
            key, has_value, value = line.partition(separator)
            if not has_value and (title := re.fullmatch(r"\s*\[(.*)\]\s*", line)):
                section = title[1]
            for name in (key, f"{section}/{key}") if has_value else ():
                self._values.setdefault(_key(name), value.strip().strip('"'))

    def text(self, *keys: str) -> str:
        return next((self._values[_key(key)] for key in keys if _key(key) in self._values), "")

    def number(self, *keys: str, most: float = LARGEST) -> float | None:
        if not (text := self.text(*keys)):
            return None
        if (value := number(text)) is None:
            raise UnreadableError(f"{keys[0]} in {self.path} is {text[:40]!r}, which is no number")
        if abs(value) > most:
            raise UnreadableError(
                f"{keys[0]} in {self.path} is {text[:40]}, which is far too large"
            )
        return value

    def settings(self, neutral: Mapping[str, float]) -> dict[str, str]:
        """The text of those keys that are there, and have not the value which does nothing."""
        texts = {key: self.text(key)[:40] for key in neutral}
        return {key: text for key, text in texts.items() if text and number(text) != neutral[key]}

    def angle(self, key: str) -> float | None:
        """One in degrees that cannot be more than a turn, such as a step or a tilt."""
        return self.number(key, most=_TURN)

    def positive(self, *keys: str, most: float = LARGEST) -> float:
        if (value := self.number(*keys, most=most)) is None or value < 1 / LARGEST:
            raise UnreadableError(f"{self.path} has no {keys[0]} above zero, which a scan needs")
        return value


def _key(name: str) -> str:
    return re.sub(r"\s+", "", name).lower().replace("µ", "u").replace("μ", "u")


def presets_of(settings: Mapping[str, str], flags: str = "") -> Presets | None:
    """The presets that these settings of a header make, if there are any."""
    stated = ", ".join(f"{key}={text}" for key, text in settings.items())
    return Presets(stated, flags) if settings else None


def binning_of(contents: Contents, columns: float | None, rows: float | None) -> int:
    """Of the frames, against the size that the header states. A misfit goes into the findings."""
    _, height, width = contents.projections.shape

    def fits(size: int, stated: float | None, binning: int) -> bool:
        return not stated or abs(binning * size - stated) < max(binning, 0.02 * size)

    binning = round((columns or width) / width)
    if binning < 1 or not fits(width, columns, binning):
        contents.findings.append(COLUMNS_DIFFER(columns=width, stated=columns))
        binning = 1
    if rows and abs(binning * height - rows) >= binning:
        file = contents.files[0].name
        contents.findings.append(ROWS_DIFFER(rows=height, stated=rows, file=file))
    return binning


def place(contents: Contents, source: float, detector: float, pixel: float, row: float) -> None:
    """Lengths are in mm: from the source to the axis and to the detector, and a frame's pixel."""
    if detector < source:
        raise UnreadableError(
            f"{contents.files[0]} has the detector nearer to the source than the object"
        )
    contents.source_origin = Length(source, "mm")
    contents.origin_detector = Length(detector - source, "mm")
    contents.pixel_size, contents.row_size = Length(pixel, "mm"), Length(row, "mm")
