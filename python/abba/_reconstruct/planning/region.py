"""The columns and rows of the image that the user wants."""

from __future__ import annotations

import operator
import re
from typing import Any

from abba._checks import Shape

Region = tuple[slice, slice]  # rows and columns, in the order of an image's axes

_FORM = re.compile(r"(-?\d+)?:(-?\d+)?,(-?\d+)?:(-?\d+)?", re.ASCII)


def as_text(name: str, region: Any) -> str:
    """Such as "10:50,20:60", from that or from a slice or a pair for each of x and y."""
    try:
        text = region if isinstance(region, str) else ",".join(map(_range_as_text, region))
    except (TypeError, ValueError):
        text = ""
    if not _FORM.fullmatch(text := text.replace(" ", "")):
        raise ValueError(
            f"{name} is {region!r} but must be X0:X1,Y0:Y1, the image's columns and then its "
            "rows, such as 100:300,50:250"
        )
    return text


def _range_as_text(part: Any) -> str:
    if isinstance(part, slice | range):
        part = (part.start, part.stop) if part.step in (None, 1) else ()
    return ":".join("" if end is None else str(operator.index(end)) for end in part)


def region_in(text: str | None, shape: Shape) -> Region:
    """The region in an image of this shape; all of it for None. Ends count as in Python."""
    columns, rows = (text or ":,:").split(",")
    parts = []
    for part, size in zip((rows, columns), shape[-2:], strict=True):
        ends = [int(end) if end else None for end in part.split(":")]
        kept = range(size)[slice(*ends)]
        if not kept or any(abs(end or 0) > size for end in ends):
            raise ValueError(
                f"--region is {text} but must select some of the image's columns 0:{shape[-1]} "
                f"and rows 0:{shape[-2]}"
            )
        parts.append(slice(kept.start, kept.stop))
    return parts[0], parts[1]


def shape_of(region: tuple[slice, ...]) -> Shape:
    return tuple(part.stop - part.start for part in region)


def within(region: Region, outer: Region) -> Region:
    """Where the region lies in a crop to `outer`."""
    rows, columns = (
        slice(part.start - other.start, part.stop - other.start)
        for part, other in zip(region, outer, strict=True)
    )
    return rows, columns
