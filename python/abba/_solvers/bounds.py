"""The least and the greatest value that FISTA holds an image to."""

from __future__ import annotations

import math
from typing import Any

Bounds = tuple[float | None, float | None]  # None leaves that end open
_ENDLESS = 3e38  # no image of float32 reaches it


def as_bounds(name: str, value: Any) -> Bounds | None:
    """The option as two numbers, from a pair or from "LOW:HIGH". Either may be left out."""
    try:
        first, second = value.split(":") if isinstance(value, str) else value
        low, high = _end(first, -math.inf), _end(second, math.inf)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise ValueError(
            f"{name} is {value!r} but must be LOW:HIGH, two rising numbers in the image's units, "
            "such as 0:0.05; either may be left out"
        )
    ends = (low if low > -_ENDLESS else None, high if high < _ENDLESS else None)
    return None if ends == (None, None) else ends


def limits_of(bounds: Bounds | None, nonneg: bool) -> tuple[float, float]:
    """The bounds that `nonneg` leaves, with an infinity for each open end."""
    first, second = bounds or (None, None)
    low, high = _end(first, -math.inf), _end(second, math.inf)
    if nonneg and high <= 0:
        raise ValueError(f"the upper bound is {high:g}, so nonneg would leave no image")
    return max(low, 0.0) if nonneg else low, high


def _end(value: Any, otherwise: float) -> float:
    is_open = value is None or (isinstance(value, str) and not value.strip())
    return otherwise if is_open else float(value)
