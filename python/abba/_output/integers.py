"""Images of 8 or 16 bits, with one range of values for the whole volume."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._monitor import checkpoint, counted
from abba._output.writer import Layout, Writer

_TAIL = 0.001  # of the voxels, that the automatic range leaves out at each end
_ROUNDING = 1 + 1e-12  # by which the range's own upper end may pass the largest integer
_DIGIT = 16  # bits of a float32 that one pass over the image settles


def spanning(layout: Layout, dtype: str, low: float, high: float) -> Layout:
    """The layout in which 0 stands for `low`, and the largest integer for `high`."""
    return replace(layout, dtype=dtype, scale=(high - low) / np.iinfo(dtype).max, offset=low)


def quantized(block: Array, layout: Layout) -> tuple[Array, int]:
    """The values to store, and how many of them lay beyond the range."""
    if not layout.is_scaled:
        return block, 0
    largest, stored = np.iinfo(layout.dtype).max, np.empty(block.shape, layout.stored)
    clipped = 0
    for index in np.ndindex(block.shape[:-2]):
        checkpoint()
        steps = (block[index].astype(float) - layout.offset) / layout.scale
        clipped += int(np.count_nonzero((steps < 0) | (steps > largest * _ROUNDING)))
        stored[index] = np.rint(steps.clip(0, largest))
    return stored, clipped


def automatic_range(image: Writer, slabs: list[range]) -> tuple[tuple[float, float], float]:
    """The 0.1 and 99.9 percentiles of a float32 image, and its largest value.

    If those are equal, the range is that of all values.
    """

    def planes() -> Iterator[Array]:
        for slab in counted("writing", slabs, "slab"):
            for plane in image.read(slab).reshape(-1, *image.layout.shape[-2:]):
                checkpoint()
                yield plane

    last = image.layout.bytes // 4 - 1
    tail = round(_TAIL * last)
    least, low, high, most = _sorted_values(planes, [0, tail, last - tail, last])
    if low == high:
        low, high = least, most if most > least else least + max(abs(least), 1.0)
    return (low, high), most


def _sorted_values(planes: Callable[[], Iterator[Array]], ranks: list[int]) -> list[float]:
    """Those at these places if all were sorted, by two passes that count their bits' halves."""
    size = 1 << _DIGIT
    upper = sum(np.bincount(_keys(plane) >> _DIGIT, minlength=size) for plane in planes())
    totals = np.cumsum(upper)
    firsts = np.searchsorted(totals, ranks, side="right")
    lower = {first: np.zeros(size, int) for first in firsts.tolist()}
    for keys in map(_keys, planes()):
        halves = keys >> _DIGIT
        for first, counts in lower.items():
            counts += np.bincount(keys[halves == first] % size, minlength=size)
    values = []
    for rank, first in zip(ranks, firsts.tolist(), strict=True):
        before = totals[first - 1] if first else 0
        second = np.searchsorted(np.cumsum(lower[first]), rank - before, side="right")
        values.append(_value(first * size + int(second)))
    return values


def _keys(values: Array) -> Array:
    """Unsigned integers in the order of the floats: a negative one has all bits flipped."""
    bits = values.reshape(-1).view("<i4")
    return np.asarray(bits ^ ((bits >> 31) | np.int32(-(2**31)))).view(np.uint32)


def _value(key: int) -> float:
    bits = key ^ (2**31 if key >> 31 else 2**32 - 1)
    return float(np.uint32(bits).view(np.float32)) + 0.0


def converted(
    image: Writer, slabs: list[range], path: Path, layout: Layout
) -> tuple[Writer, dict[range, int], int]:
    """A copy of a float32 image under this layout, its slabs' checksums, and the voxels clipped."""
    copy, checksums, clipped = type(image).create(path, layout), {}, 0
    for slab in counted("writing", slabs, "slab"):
        values, count = quantized(image.read(slab), layout)
        checksums[slab] = copy.write(slab.start, values)
        clipped += count
    return copy, checksums, clipped
