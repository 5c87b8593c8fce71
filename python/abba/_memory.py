"""How much memory there is, and how sizes are written."""

from __future__ import annotations

import re

from abba import _checks, _system

available, resident = _system.available_memory, _system.resident_memory


def parse(name: str, size: int | str) -> int:
    """Bytes, from a number or from text such as "4GB", "4G" or "512 MiB"."""
    if not isinstance(size, str):
        return int(_checks.number(name, size, above=0))
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", size.lower())
    if not match or not 0 < float(match[1]) < 1e18:
        raise ValueError(f"{name} is {size!r} but must be a size such as 500MB or 4GiB")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def pretty(size: float) -> str:
    """Three digits and a unit."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
