"""Lists of angles as people type or export them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._formats import contents
from abba._formats.stored import UnreadableError

_MOST_BYTES = 64 << 20
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_ORNAMENT = re.compile(r"%.*|```\w*|[-=_*|+\s]*")  # comments, fences and rules
_UNIT = re.compile(r"°|º|(?<![a-z])(deg(rees?)?|rad(ians?)?)(?![a-z])", re.IGNORECASE)
_INDEX_WORDS = re.compile(r"index|i|n[or]\.?|number|frame|view|projection|image", re.IGNORECASE)
_ANGLE_WORDS = re.compile(r"angle|theta|deg|rad|rot|tilt|θ", re.IGNORECASE)


def read_angle_list(path: Path, views: int) -> tuple[Array, str | None]:
    """The angles, and their unit if the text names one.

    A comma may separate values or be a decimal mark, and one column of several may be meant. The
    reading that gives one angle per view wins, and of several such the most evenly spaced.
    """
    if path.stat().st_size > _MOST_BYTES:
        raise UnreadableError(
            f"{path} is over {_MOST_BYTES >> 20} MiB, too large for a list of angles"
        )
    text = _decode(path.read_bytes())
    units = {contents.angle_unit(found[0].replace("º", "°")) for found in _UNIT.finditer(text)}
    lines = [
        (number, line.partition("#")[0].strip()) for number, line in enumerate(text.splitlines(), 1)
    ]
    lines = [(number, line) for number, line in lines if not _ORNAMENT.fullmatch(line)]
    readings: list[Array] = []
    errors = []
    for decimal_comma in (True, False):
        try:
            readings += _readings(lines, decimal_comma)
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise UnreadableError(f"{path} is not a list of angles: {errors[-1]}")
    best = min(
        readings,
        key=lambda angles: (len(without_repeats(angles, views)) != views, _unevenness(angles)),
    )
    return best, units.pop() if len(units) == 1 else None


def without_repeats(angles: Array, views: int) -> Array:
    """Drops repeats of the first and last angle, which stand for flats and darks, if that fits."""
    steps = abs(np.diff(angles))
    moves = np.flatnonzero(steps > 0.05 * steps.sum() / views)  # a resting encoder jitters
    if len(angles) > views and moves.size and moves[-1] + 2 - moves[0] == views:
        return angles[moves[0] : moves[-1] + 2]
    return angles


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:100]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return re.sub("[−–]", "-", re.sub("[\ufeff\u200b\x1a]", "", text))


def _table(
    lines: list[tuple[int, str]], decimal_comma: bool
) -> tuple[list[str], list[list[float]]]:
    """The names of the columns, if there are any, and the numbers on each line."""
    header: list[str] = []
    rows: list[list[float]] = []
    for number, line in lines:
        cells = _cells(_UNIT.sub(" ", line), decimal_comma)
        values = [float(cell) for cell in cells if _NUMBER.fullmatch(cell)]
        words = len(cells) - len(values)
        if not cells and (rows or header):
            continue
        unreadable = ValueError(f"line {number} is {line[:40]!r}")
        if not rows:
            # A title has words; a row may have one too, such as a file name or a label.
            if not values or (
                words and len(values) < 3 and not _like_the_last(cells, lines, decimal_comma)
            ):
                named = any(map(_ANGLE_WORDS.search, header)) and len(header) == len(cells)
                if named and not _ANGLE_WORDS.search(line):
                    raise unreadable
                header = re.split(
                    r"[,;\t]" if re.search(r"[,;\t]", line) else r"\s+(?![(\[])", line
                )
                continue
            words_per_row = words
        numbered = len(header) > 1 and _INDEX_WORDS.fullmatch(header[0].strip(' "'))
        if words > words_per_row or not values or not np.isfinite(values).all():
            raise unreadable
        if (numbered and len(cells) < 2) or (re.search(r"\([\d.,]+\)", line) and len(lines) > 1):
            raise unreadable  # the angle is missing, or is an accountant's negative number
        if len(values) > 2 and words and not _NUMBER.fullmatch(cells[-1]) and len(lines) == 1:
            raise ValueError(f"line {number} ends in {cells[-1][:40]!r}")
        rows.append(values)
    if not rows:
        raise ValueError("it holds no numbers")
    return header, rows


def _readings(lines: list[tuple[int, str]], decimal_comma: bool) -> list[Array]:
    header, rows = _table(lines, decimal_comma)
    flat = np.concatenate(rows)
    if len(header) == 1 and _INDEX_WORDS.fullmatch(header[0]) and (np.diff(flat) == 1).all():
        raise ValueError(f"its only column is {header[0]!r}, which counts the views")
    if len(rows) == 1 or len({len(row) for row in rows}) > 1 or len(rows[0]) == 1:
        return [flat]
    table = np.array(rows).T
    named = [
        column for column, name in zip(table, header, strict=False) if _ANGLE_WORDS.search(name)
    ]
    if len(named) == 1 and len(header) == len(table):
        return named
    counting = table[0][0] in (0, 1) and (np.diff(table[0]) == 1).all()
    if not decimal_comma and not counting and _has_decimal_commas(lines):
        return []
    return [flat, *(column for column in table[int(counting) :] if np.ptp(column) > 0)]


def _cells(line: str, decimal_comma: bool) -> list[str]:
    cells = re.split(
        r"[\s;:=|\[\](){}\"'“”‘’]+" if decimal_comma else r"[\s,;:=|\[\](){}\"'“”‘’]+", line
    )
    return [cell.strip(",").replace(",", ".") for cell in cells if cell.strip(",")]


def _like_the_last(cells: list[str], lines: list[tuple[int, str]], decimal_comma: bool) -> bool:
    last = _cells(_UNIT.sub(" ", lines[-1][1]), decimal_comma)
    return [bool(_NUMBER.fullmatch(c)) for c in cells] == [bool(_NUMBER.fullmatch(c)) for c in last]


def _has_decimal_commas(lines: list[tuple[int, str]]) -> bool:
    return all(re.fullmatch(r"\D*\d+,\d+\D*", line) for _, line in lines[-3:])


def _unevenness(angles: Array) -> float:
    steps = np.diff(angles)
    return round(float(steps.std() / (abs(steps).mean() or 1)), 6) if steps.size else 0.0
