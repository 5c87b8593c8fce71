"""A scanner's log with a line per view, which begins with the view's number."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._formats.header import LARGEST, read_text
from abba._formats.stored import UnreadableError
from abba._formats.text import number

_UNIT = re.compile(r"[ ]+(?=[(\[])")  # the blank in "Angle (deg)"
_BETWEEN = re.compile(r"\s*[;:]\s+|\s*;\s*|\s+")


class UnusableLogError(ValueError):
    """Its message says why, in words that follow the file's name."""


class ViewLog:
    """The lines of this many views. One more may follow, for a view that repeats the first."""

    def __init__(self, path: Path, views: int) -> None:
        try:
            title, rows = _longest_table(read_text(path))
        except (UnreadableError, OSError) as error:
            raise UnusableLogError(f"cannot be read ({error})") from None
        if len(rows) > 1 and len(rows[-1]) < len(rows[-2]):  # the file ends within that line
            rows.pop()
        if len(rows) not in (views, views + 1):
            raise UnusableLogError(f"lists {len(rows)} views where the scan has {views}")
        numbers = np.array([int(cells[0]) for cells in rows[:views]])
        for skip in np.flatnonzero(np.diff(numbers) != 1)[:1]:
            raise UnusableLogError(f"lacks the line after that of view {numbers[skip]}")
        self.names, self._rows = [name.lower() for name in title], rows[:views]
        self.width = len(rows[0])

    def named(self, pattern: str) -> Array | None:
        """The column whose name begins like this, if there is one."""
        found = (k for k, name in enumerate(self.names) if k and re.match(pattern, name))
        return None if (index := next(found, None)) is None else self.column(index)

    def column(self, index: int) -> Array:
        values = []
        for cells in self._rows:
            value = number(cells[index]) if index < len(cells) else None
            if value is None or abs(value) > LARGEST:
                raise UnusableLogError(f"is damaged in the line of view {cells[0]}")
            values.append(value)
        return np.array(values)

    def angles(self, pattern: str) -> Array:
        """The column of that name, which must be there and must change."""
        if (values := self.named(pattern)) is None:
            raise UnusableLogError("has no column that is named as the angles are")
        if len(values) > 1 and np.ptp(values) == 0:
            raise UnusableLogError("gives every view the same angle")
        return values


def _longest_table(text: str) -> tuple[list[str], list[list[str]]]:
    """The names of its columns, and its rows. A table ends where the numbers start again."""
    tables: list[tuple[list[str], list[list[str]]]] = [([], [])]
    title: list[str] = []
    for line in text.splitlines():
        cells = _cells(line)
        if len(cells) > 1 and re.fullmatch("[0-9]{1,9}", cells[0]):
            rows = tables[-1][1]
            if not rows or int(cells[0]) <= int(rows[-1][0]):
                tables.append((title, []))
                title = []
            tables[-1][1].append(cells)
        elif re.search("[a-zA-Z]", line):
            title = cells
    return max(tables, key=lambda table: len(table[1]))


def _cells(line: str) -> list[str]:
    line = line.strip().lstrip(";#").strip()
    if "," in line and not re.search(r"[\t;]|\d\s+[-+]?\d", line):  # saved by a spreadsheet
        line = line.replace(",", "\t")
    is_title = not line[:1].isdigit()
    cells = (
        re.split(r"\t+", line) if is_title and "\t" in line else _BETWEEN.split(_UNIT.sub("", line))
    )
    return [cell.strip().strip('"') for cell in cells if cell]
