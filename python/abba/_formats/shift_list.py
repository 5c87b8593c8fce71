"""Lists of shifts: a line for each view, with its horizontal and its vertical one."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._formats.header import read_text
from abba._formats.stored import UnreadableError
from abba._formats.text import number

_TITLE = (
    "# horizontal vertical: the columns and rows by which each view shows the object further on"
)
_VERTICAL_FIRST = re.compile(r"\W*(vertical|d?y|rows?)\b.*\b(horizontal|d?x|columns?)\b", re.I)


def read_shift_list(path: Path) -> Array:
    """(views, 2). Comments and a header may come first, and a line may lack its vertical shift.

    A header that names the vertical shift first is obeyed.
    """
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path} for --shifts")
    shifts: list[list[float | None]] = []
    is_swapped = False
    for at, line in enumerate(read_text(path).splitlines(), start=1):
        cells = _cells(re.split("[#%]", line)[0].strip())
        values = [*map(number, cells)]
        is_header = not shifts and values.count(None) == len(values)
        if is_header:
            is_swapped |= bool(_VERTICAL_FIRST.match(line.replace("_", " ")))
        if is_header or not cells:
            continue
        if None in values or len(values) > 2 or (shifts and len(values) != len(shifts[0])):
            raise UnreadableError(
                f'line {at} of {path} is {line[:40]!r}, but must be "horizontal vertical"'
            )
        shifts.append(values)
    if not shifts:
        raise UnreadableError(f"{path} holds no shifts")
    table = np.array(shifts, float)[:, :: -1 if is_swapped else 1]
    return np.pad(table, [(0, 0), (0, 2 - len(shifts[0]))])


def _cells(line: str) -> list[str]:
    """A comma is decimal where anything else parts the values."""
    parted = re.split(r"[\s;]+|,\s", line) if re.search(r"[\s;]", line) else line.split(",")
    return [cell for part in parted if (cell := part.strip(","))]


def shift_list_of(shifts: Array) -> bytes:
    """The text of such a file."""
    lines = (f"{across!r} {down!r}" for across, down in np.asarray(shifts, float).tolist())
    return "\n".join([_TITLE, *lines, ""]).encode()
