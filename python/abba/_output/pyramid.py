"""The ever coarser copies of an image, with which a viewer shows one that is larger than memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array, Shape
from abba._output.writer import Layout

_COARSEST = 64  # pixels along each axis of the last level, at most
_ALIKE = 1.5  # an axis whose pixels are longer than this times the shortest waits for the others


@dataclass(frozen=True)
class Level:
    shape: Shape
    factors: Shape  # the pixels of the image that one of its own spans, along each axis


def levels_of(layout: Layout) -> list[Level]:
    """The image itself comes first. Frames of a series are never averaged."""
    shape, factors = np.array(layout.shape), np.ones(len(layout.shape), int)
    in_space = np.array([axis != "t" for axis in layout.axes])
    levels = [Level(layout.shape, tuple(factors.tolist()))]
    while shape[in_space].max() > (_COARSEST if len(levels) > 1 else 1):
        lengths, divisible = factors * np.array(layout.spacings), in_space & (shape > 1)
        halves = 1 + (divisible & (lengths <= _ALIKE * lengths[divisible].min()))
        shape, factors = -(-shape // halves), factors * halves
        levels.append(Level(tuple(shape.tolist()), tuple(factors.tolist())))
    return levels


def averaged(block: Array, steps: Shape) -> Array:
    """The means of pairs along each axis whose step is 2. An odd last pixel stays by itself."""
    values = block.astype(np.float32, copy=False)
    for axis in np.flatnonzero(np.equal(steps, 2)):
        lines = values.swapaxes(0, axis)
        means = lines[::2].copy()
        paired = means[: len(lines) // 2]
        paired += lines[1::2]
        paired /= 2
        values = means.swapaxes(0, axis)
    return values if block.dtype.kind == "f" else np.rint(values).astype(block.dtype)
