"""Lists of angles as people type or export them."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._findings import Finding
from abba._formats.angle_table import TIME_WORDS, Lines, angles_of, find_table
from abba._formats.contents import angle_unit
from abba._formats.stored import UnreadableError
from abba._formats.text import UNIT, decode, number

_BYTES_PER_VIEW, _LINES_PER_VIEW = 600, 6  # far more than any table has
_ORNAMENT = re.compile(r"```\w*|[-=_*|+:\s]*|sep=.")  # fences, rules, and Excel's hint
_FAILED_CELL = re.compile(r"#(N/A|VALUE!|REF!|DIV/0!|NAME\?|NUM!)($|[\s,;])")  # of a spreadsheet
_COUNTER = re.compile(r"index|i|n[or]\.?|number|frame|view|projection|image", re.IGNORECASE)


def read_angle_list(
    path: Path,
    views: int,
    column: str | None = None,
    most: int = 0,
    findings: list[Finding] | None = None,
) -> tuple[Array, str | None]:
    """The angles, and their unit if the text names one.

    `most` is the views that there could be. What is doubtful is added to `findings`.
    """
    most = max(most, views) + 1000
    raw = path.read_bytes() if path.stat().st_size <= _BYTES_PER_VIEW * most else None
    if (
        raw is None
        or max(map(raw.count, (b"\n", b"\r"))) > _LINES_PER_VIEW * most
        or max(map(raw.count, (b",", b" ", b";"))) > _BYTES_PER_VIEW * most / 4
    ):
        raise UnreadableError(f"{path} is far too long to be the angles of {views} views")
    text = decode(raw)
    try:
        angles, words = _read(_lines(text), views, column, [] if findings is None else findings)
    except (ValueError, csv.Error) as error:
        raise UnreadableError(f"cannot read the angles in {path}: {error}") from None
    for source in (words, text * (not words.strip() or not UNIT.search(words))):
        if units := {angle_unit(found[0].replace("º", "°")) for found in UNIT.finditer(source)}:
            return angles, units.pop() if len(units) == 1 else None
    return angles, None


def _lines(text: str) -> Lines:
    """Without comments. The last one before the values may be their header, and so stays."""
    lines: Lines = []
    comment = None
    for at, line in enumerate(text.splitlines(), 1):
        if re.match(r"\s*[#%]", line) and not _FAILED_CELL.match(line.lstrip()):
            comment = (at, line.lstrip("#% "))
            continue
        line = (line if _FAILED_CELL.search(line) else line.partition("#")[0]).strip(" \xa0")
        if not _ORNAMENT.fullmatch(line):
            if comment and not lines and not re.search(r"(?<![\w.])\d", comment[1]):
                lines.append(comment)
            lines.append((at, line.strip("|") if line.startswith("|") else line))
    return lines


def _read(
    lines: Lines, views: int, column: str | None, findings: list[Finding]
) -> tuple[Array, str]:
    table = find_table(lines)
    if table is None and column not in (None, "0"):
        raise ValueError(f"--angle-column is {column!r}, but it is no table of several columns")
    # Values may also fill the lines of a page, several to a line.
    if table and (column or len(table.names) > 1 or len(table.rows) > views / 2):
        return angles_of(table, column, findings)
    readings, errors = [], []
    for decimal_comma in (False, True):
        try:
            readings.append(_in_sequence(lines, decimal_comma))
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len(lines) > views / 2 and len(readings) == 2 and len(readings[1]) <= len(lines):
        return readings[1], ""  # one value to a line, so its comma is decimal
    return min(readings, key=lambda angles: len(without_repeats(angles, views)) != views), ""


def _in_sequence(lines: Lines, decimal_comma: bool) -> Array:
    separators = r"[\s;:=|\[\]{}]+|,\s" if decimal_comma else r"[\s,;:=|\[\]{}]+"
    values: list[float] = []
    title = ""
    for at, line in lines:
        cells = [
            cell
            for part in re.split(separators, UNIT.sub(" ", line))
            if (cell := part.strip(",\"'“”‘’"))
        ]
        numbers = [number(cell) for cell in cells]
        if len(lines) == 1 and len(cells) > 3:  # a label, such as "angles = (…)"
            numbers = [number(cell.strip("()")) for cell in cells]
            numbers = numbers[next((k for k, n in enumerate(numbers) if n is not None), 0) :]
        if None not in numbers:
            values += numbers  # type: ignore[arg-type]
        elif (
            values
            or not re.search(r"[^\W\d]{2}|θ", line)
            or line.lower() in ("nan", "inf")
            or "#" in line
        ):
            raise ValueError(f"line {at} is {line[:40]!r}")
        else:
            title = line
    if not values:
        raise ValueError("it holds no numbers")
    if _COUNTER.fullmatch(title.strip(' "')) and (np.diff(values) == 1).all():
        raise ValueError(f"its only column is {title!r}, which counts the views")
    if (
        len(title.split()) < 3
        and TIME_WORDS.search(title.strip(' "'))
        and "angle" not in title.lower()
    ):
        raise ValueError(f"its only column is {title!r}, which is a time")
    return np.array(values)


def without_repeats(angles: Array, views: int) -> Array:
    """Drops repeats of the first and last angle, which stand for flats and darks, if that fits."""
    steps = abs(np.diff(angles))
    moves = np.flatnonzero(steps > 0.05 * steps.sum() / views)  # a resting encoder jitters
    if len(angles) > views and moves.size and moves[-1] + 2 - moves[0] == views:
        return angles[moves[0] : moves[-1] + 2]
    return angles
