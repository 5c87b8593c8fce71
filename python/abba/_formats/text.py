"""Text and numbers as people and their programs write them."""

from __future__ import annotations

import codecs
import re

UNIT = re.compile(r"°|º|(?<![a-z])(deg(rees?)?|rad(ians?)?)(?![a-z])", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)


def decode(raw: bytes) -> str:
    """The text, with a plain minus for each dash that may stand for one."""
    return re.sub("[−–]", "-", characters(raw))


def characters(raw: bytes) -> str:
    """The text in whichever encoding it has, without invisible marks."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw[:100].count(0) > len(raw[:100]) // 5:  # UTF-16 has a zero in each Latin letter
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return re.sub("[\ufeff\u200b\x1a\0]", "", text)


def number(cell: str) -> float | None:
    """With a decimal point or comma, and perhaps quotes or an angle's unit."""
    text = UNIT.sub("", cell).strip().strip("\"'“”‘’").strip()
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None
    return value if value is None or abs(value) < 1e300 else None
