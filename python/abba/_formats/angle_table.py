"""The column of angles in a table with one row per view."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._findings import Finding, Kind
from abba._formats.text import number

Lines = list[tuple[int, str]]  # each with its number in the file

# From the surest to the least sure.
_ANGLE_WORDS = [
    re.compile(words, re.IGNORECASE)
    for words in (
        r"angle|theta|winkel|θ",
        r"(?<![a-z])(rot|omega|phi|tilt|ω|φ)",
        r"(?<![a-z])(deg|rad(?!io|iu))|°|º",
    )
]
TIME_WORDS = re.compile(
    r"time|zeit|elapsed|clock|date|duration|seconds|^(t|secs?|m?s)$|[(\[_/](m?s|secs?|min)[)\]]?$",
    re.IGNORECASE,
)
_OTHER_WORDS = re.compile(
    rf"{TIME_WORDS.pattern}|speed|veloc|step|temp|expos|current|dose|°[CF]", re.IGNORECASE
)
_INDEX_WORDS = re.compile(
    r"index|id|i|n[or]\.?|number|frame|view|proj(ection)?|image", re.IGNORECASE
)
_LARGEST = 1e5  # of an angle; a time stamp is more
_CHOOSE = "choose one with --angle-column"
_SLACK = 0.02  # by which angles may miss a half turn or a whole one

COLUMN_GUESSED = Kind(
    "angle-column-guessed",
    "no column of the table is named as the angles, and {column} is taken for them although it "
    "covers neither 180° nor 360°; make sure that it is not the time; {remedy}",
    "--angle-column settles it",
)


@dataclass(frozen=True)
class Table:
    names: list[str]  # with their units; empty without a header
    rows: list[tuple[int, list[str]]]

    @property
    def width(self) -> int:
        return max(len(self.names), *(len(cells) for _, cells in self.rows))

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def values(self, column: int) -> Array:
        """NaN where a cell holds no number."""
        return np.array([number(cell) for cell in self.cells(column)], float)

    def show(self, column: int) -> str:
        first = filter(None, [self.name(column), *self.cells(column)[:3]])
        return f"column {column} ({', '.join(first)}, …)"


def find_table(lines: Lines) -> Table | None:
    """None if the rows have a single value each."""
    ends = [line for _, line in lines[len(lines) // 2 :]]
    delimiter = next(
        (mark for mark in "\t;|," if sum(mark in line for line in ends) > len(ends) / 2), " "
    )
    # With blanks between the cells, a comma between digits is a decimal mark.
    if delimiter == "," and all(" " in line and not re.search(r"\D,|,\D", line) for line in ends):
        delimiter = " "
    rows = [(at, cells) for at, line in lines if any(cells := _split(line, delimiter))]
    if not rows:
        return None
    usual = int(np.median([len(cells) for _, cells in rows]))
    numbers = [sum(number(cell) is not None for cell in cells) for _, cells in rows]
    first = next(
        (
            k
            for k, count in enumerate(numbers)
            if _is_data(rows[k][1], count, usual, int(np.median(numbers)))
        ),
        len(rows),
    )
    above, body = [cells for _, cells in rows[:first]], rows[first:]
    headers = [
        k
        for k, cells in enumerate(above)
        if len(cells) > 1 and (len(cells) == usual or delimiter != " ")
    ]
    headers = [k for k in headers if k >= first - 3 and len(above[k]) >= usual - 1]
    named = [
        k for k in headers if any(words.search(c) for c in above[k] for words in _ANGLE_WORDS[:2])
    ] or headers
    names: list[str] = []
    if named:
        parts = above[named[-1] :]
        names = [
            " ".join(cells[k] for cells in parts if k < len(cells)).strip()
            for k in range(len(parts[0]))
        ]
    table = Table(names, body)
    if len(body) < 2 or table.width < 2:
        return None
    if delimiter == "," and len(names) < 2 and _split_decimals(table, titled=bool(above)):
        return None
    if delimiter == "," and names:
        for at, cells in body:
            if len(cells) > max(usual, len(names)) or len(cells) > len(names) + 1:
                raise ValueError(
                    f"line {at} has more cells than the header; are its commas decimal?"
                )
    return table


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"\s+", " ", re.sub(r"\s+(?=[(\[°]|deg\b|rad\b)", "_", line)).strip()
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [re.sub(r"(?<=\d)_(?=[°dr])", "", cell).strip() for cell in next(reader, [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str], numbers: int, usual_cells: int, usual_numbers: int) -> bool:
    """A row may lack a value, but a title has words where the rows have numbers."""
    words = sum(bool(cell) for cell in cells) - numbers
    return numbers > 0 and words <= usual_cells - usual_numbers + (
        numbers > 1 and len(cells) == usual_cells
    )


def _split_decimals(table: Table, titled: bool) -> bool:
    if table.width != 2 or not all(
        re.fullmatch(r"[-+]?\d*\D*", c) for _, cells in table.rows for c in cells
    ):
        return False
    return titled or not _counts(table.values(0))


def _spans_turns(values: Array) -> bool:
    """Whether they cover a half turn or a whole one, in degrees or in radians."""
    span, slack = np.nanmax(values) - np.nanmin(values), max(_SLACK, 2.5 / len(values))
    return any(abs(span / arc - 1) < slack for arc in (180, 360, np.pi, 2 * np.pi))


def _counts(values: Array) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def angles_of(table: Table, asked: str | None, findings: list[Finding]) -> tuple[Array, str]:
    """The values, and the text that may name their unit."""
    column = _named(table, asked) if asked else _choose(table, findings)
    values = table.values(column)
    for row in np.flatnonzero(np.isnan(values))[:1]:
        cell = table.cells(column)[row]
        raise ValueError(
            f"line {table.rows[row][0]} has {repr(cell[:40]) if cell else 'nothing'} for its angle"
        )
    return values, f"{table.name(column)} {table.cells(column)[0]}"


def _named(table: Table, asked: str) -> int:
    columns = range(table.width)
    for fits in (str.__eq__, str.startswith):
        found = [k for k in columns if fits(table.name(k).lower(), asked.strip().lower())]
        if len(found) == 1:
            return found[0]
    if asked.isdecimal() and int(asked) < table.width:
        return int(asked)
    raise ValueError(
        f"--angle-column is {asked!r}, but it has {'; '.join(map(table.show, columns[:8]))}"
    )


def _choose(table: Table, findings: list[Finding]) -> int:
    columns = [k for k in range(table.width) if not _OTHER_WORDS.search(table.name(k))]
    values = {k: table.values(k) for k in columns}
    moving = [k for k in columns if len(np.unique(values[k][np.isfinite(values[k])])) > 1]
    for words in _ANGLE_WORDS:
        found = [
            k
            for k in columns
            if words.search(table.name(k)) and not _INDEX_WORDS.fullmatch(table.name(k))
        ]
        if found := [k for k in found if k in moving] or found[: words is _ANGLE_WORDS[0]]:
            break
    else:
        found = [
            k
            for k in moving
            if np.isfinite(values[k]).mean() > 0.5
            and np.nanmax(abs(values[k])) < _LARGEST
            and not _INDEX_WORDS.fullmatch(table.name(k))
        ]
        counters = [k for k in found if _counts(values[k])]
        found = [k for k in found if k not in counters] or found[-1:]
        if len(found) == 1 and found[0] not in counters and not _spans_turns(values[found[0]]):
            if len(counters) > 1:  # the later one may be angles in steps of 1°
                found = [counters[-1], *found]
            else:
                findings.append(COLUMN_GUESSED(column=table.show(found[0])))
    if len(found) > 1:
        raise ValueError(
            f"the angles could be {' or '.join(map(table.show, found[:4]))}; {_CHOOSE}"
        )
    if not found:
        raise ValueError(f"none of its columns looks like angles; {_CHOOSE}")
    return found[0]
