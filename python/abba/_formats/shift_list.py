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
_AXES = (
    re.compile(r"h|hor(iz(ontal)?|z)?|d?x|d?u|col(umn)?s?|across|lateral|sideways"),
    re.compile(r"v|ver(t(ical)?)?|d?y|d?z|dv|rows?|down|axial"),
)
_COUNTER = re.compile(r"index|i|n[or]?|number|frame|view|projection|image|angle|theta|tilt")
_FILLERS = re.compile(r"s|offsets?|px|pix(els?)?|in|d|delta")
_ORNAMENT = re.compile(r"```\w*|[-=_*|+:;,\"\s]*|sep=.")  # fences, rules, empty rows, Excel's hint


def read_shift_list(path: Path) -> Array:
    """(views, 2). Comments, titles and a header may come first, and one of the two may be missing.

    The last line before the values that names the axes gives their order.
    """
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path} for --shifts")
    lines = list(enumerate(read_text(path).splitlines(), start=1))
    texts = [(at, re.split("[#%]", line)[0].strip()) for at, line in lines]
    texts = [(at, text) for at, text in texts if not _ORNAMENT.fullmatch(text)]
    first = next((at for at, text in texts if _is_of_numbers(text)), None)
    if first is None:
        raise UnreadableError(f"{path} holds no shifts")
    order = next(filter(None, (_named_in(line) for _, line in lines[: first - 1][::-1])), ())
    body = [(at, text) for at, text in texts if at >= first]
    table = _table(body, len(order) == 1, path)
    if table.shape[1] == 3 and (len(order) == 3 or (np.diff(table[:, 0]) == 1).all()):
        place = order.index(None) if len(order) == 3 else 0
        table, order = np.delete(table, place, axis=1), tuple(a for a in order if a is not None)
    axes = [axis for axis in order if axis is not None]
    if table.shape[1] > 2 or (axes == [1] and table.shape[1] == 2):
        raise UnreadableError(
            f'line {first} of {path} is {body[0][1][:40]!r}, but must be "horizontal vertical"'
        )
    shifts = np.zeros((len(table), 2))
    shifts[:, (axes if len(axes) >= table.shape[1] else [0, 1])[: table.shape[1]]] = table
    return shifts


def _is_of_numbers(text: str) -> bool:
    """Whether a line begins with a value, so that it is no title."""
    cells = _cells(text, False)
    return bool(cells) and sum(number(cell) is not None for cell in cells) > len(cells) / 2


def _named_in(line: str) -> tuple[int | None, ...]:
    """The axes that a header names, in order: 0 and 1 for the shifts, and None for a counter."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", line).lower()
    words = [re.sub("^shift|shift$", "", word) for word in re.findall(r"[a-z]+", spaced)]
    axes = [k for word in words for k, names in enumerate(_AXES) if names.fullmatch(word)]
    named: list[int | None] = list(dict.fromkeys(axes))
    others = [word for word in words if word and not any(names.fullmatch(word) for names in _AXES)]
    others = [word for word in others if not _FILLERS.fullmatch(word)]
    if len(named) == 2 and len(others) == 1 and _COUNTER.fullmatch(others[0]):
        return (None, *named) if words.index(others[0]) == 0 else (*named, None)
    return tuple(named) if len(named) == 2 or not others else ()  # one word of a sentence is chance


def _table(lines: list[tuple[int, str]], is_one_column: bool, path: Path) -> Array:
    """The values. A lone comma parts two of them, unless it is clearly a decimal one."""
    could_be_decimal = all(re.fullmatch(r'"?[-+]?\d+(,\d+)?"?', text) for _, text in lines)
    has_bare = any("," not in text or re.search(r",0\d|^\"?-0,", text) for _, text in lines)
    is_decimal = could_be_decimal and (is_one_column or has_bare)
    rows: list[list[float | None]] = []
    for at, text in lines:
        values = [*map(number, _cells(text, is_decimal))]
        while len(values) > 2 and values[-1] is None:  # a remark after both shifts
            values.pop()
        if None in values or (rows and len(values) != len(rows[0])):
            raise UnreadableError(
                f'line {at} of {path} is {text[:40]!r}, but must be "horizontal vertical"'
            )
        rows.append(values)
    return np.array(rows, float)


def _cells(line: str, is_decimal: bool) -> list[str]:
    """A comma is decimal where anything else parts the values, or where that is known."""
    line = re.sub(r"\s*(px|pixels?)\b", "", line).strip(" \t\xa0|,;")
    is_parted = is_decimal or re.search(r'[\s;|]|","', line)
    parted = re.split(r'\s*,\s+|\s+,|[\s;|]+|","', line) if is_parted else line.split(",")
    return [cell for part in parted if (cell := part.strip(","))]


def shift_list_of(shifts: Array) -> bytes:
    """The text of such a file."""
    lines = (f"{across!r} {down!r}" for across, down in np.asarray(shifts, float).tolist())
    return "\n".join([_TITLE, *lines, ""]).encode()
