"""How much of a scan is read for the decisions, within a limit on memory."""

from __future__ import annotations

from dataclasses import dataclass

from abba._decide.scan.whole_frames import views_to_read
from abba._formats.stored import Frames
from abba._samples import SAMPLE_ROWS, spread

_ROW_BYTES = 26  # for each value of the sampled rows, with all its copies at the peak
_FRAME_BYTES = 26  # the same for the views that are read whole
_SEARCH_BYTES = 36  # for each value of one row, in the search for the centre
LEAST = 32_000_000  # bytes that are always allowed; loading the libraries takes more


@dataclass(frozen=True)
class SampleSize:
    rows: range
    reads_whole_views: bool  # a few, where the scan allows it

    @classmethod
    def within(cls, memory: int | None, frames: Frames, chosen: range) -> SampleSize:
        """The usual sample of the chosen rows, or as much of it as fits. One row always does."""
        (views, height, width), whole_views = frames.shape, views_to_read(frames)
        if memory is None:
            return cls(spread(chosen), True)
        memory = max(memory, LEAST)
        fitting = (memory // (views * width) - _SEARCH_BYTES) // _ROW_BYTES
        count = min(max(fitting, 1), SAMPLE_ROWS)
        fits = _FRAME_BYTES * whole_views * height * width <= memory
        return cls(spread(chosen, count), fits)

    def describe(self) -> str:
        rows = f"{len(self.rows)} row{'s' * (len(self.rows) > 1)}"
        return f"{rows}{' and no whole views' * (not self.reads_whole_views)}, to fit in --memory"
