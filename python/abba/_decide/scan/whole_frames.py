"""A few views with all of their rows. They show what a sample of rows cannot."""

from __future__ import annotations

import numpy as np

from abba._corrections.block import Block
from abba._diagnose.geometry.sideways import FEWEST_ROWS
from abba._formats.stored import Frames
from abba._scans.recipe import Recipe, read_frames

_VIEWS = 6
_VALUES = 1 << 23  # that are read, at most; a larger detector gives fewer views, down to three
_DECODED = 1 << 27  # values; where a frame cannot be read without more, it takes too long


def views_to_read(frames: Frames) -> int:
    """The number of views to read whole. It is zero if they are small, or slow to read."""
    views, height, width = frames.shape
    if height < FEWEST_ROWS or views < 2 * _VIEWS:
        return 0
    count = int(np.clip(_VALUES // (height * width), 3, _VIEWS))
    together = frames.stored.grain[frames.axes.index("a")] if frames.axes[0] == "a" else views
    return 0 if min(together * count, views) * height * width > _DECODED else count


def read_whole_frames(recipe: Recipe) -> Block | None:
    """A few whole views as they are stored, with one flat and one dark.

    It returns None if `views_to_read` allows none.
    """
    frames = recipe.projections
    (views, height, _), count = frames.shape, views_to_read(frames)
    if not count:
        return None
    # Uneven steps keep a symmetric object from showing the same view each time.
    chosen = (views * (np.arange(count) + 0.3) ** 1.2 / (count + 0.3) ** 1.2).astype(int)
    rows = range(height)
    block = Block(frames.only(*chosen.tolist()).read(rows), chosen, rows, rows)
    if recipe.flats is not None:
        block.flats, block.darks = (
            read_frames(part.only(0) if isinstance(part, Frames) else part, rows)
            for part in (recipe.flats, recipe.darks)
        )
    return block
