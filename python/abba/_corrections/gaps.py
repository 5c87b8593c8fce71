"""The gaps between a detector's modules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._corrections.block import Block, Counts
from abba._corrections.contract import Correction, Phase, Sample
from abba._diagnose.detector.gaps import marked_rows
from abba._diagnose.detector.stray_frames import spell
from abba._findings import Kind
from abba._per_row.marks import marked_columns

COLUMN_GAPS = Kind(
    "gap-columns-filled",
    lambda columns, **_: (
        f"columns {spell(columns)} hold a mark and no readings, and are interpolated"
    ),
    severity="note",
)
ROW_GAPS = Kind(
    "gap-rows-filled",
    lambda rows, remedy: (
        f"rows {spell(rows)} hold a mark and no readings, as between a detector's modules; "
        f"they are interpolated from the rows beside them; {remedy}"
    ),
    "do not measure in their slices",
)


@dataclass(frozen=True)
class MarkGaps(Correction):
    """Makes NaN of the columns that hold a mark, for `Repair` to fill."""

    name = "gaps"
    phase = Phase.CALIBRATION

    @classmethod
    def detect(cls, sample: Sample) -> MarkGaps | None:
        return cls() if sample.confirms and sample.is_intensity else None

    def apply(self, block: Block) -> None:
        def mark(row: int, sinogram: Array) -> dict[str, int]:
            sinogram[:, marked_columns(sinogram)] = np.nan
            return {}

        block.each_row(mark)

    def review(self, sample: Sample, counts: Counts, size: int) -> None:
        rows = sample.before(type(self)).values.swapaxes(0, 1)
        marked = np.flatnonzero(np.any([*map(marked_columns, rows)], axis=0))
        if len(marked):
            first = sample.contents.projections.first_column
            sample.say(self.name, COLUMN_GAPS(columns=(first + marked).tolist()))


@dataclass(frozen=True)
class FillRows(Correction):
    """Interpolates the rows that are marked from end to end."""

    name = "gap rows"
    phase = Phase.CALIBRATION

    gaps: tuple[range, ...]

    @classmethod
    def detect(cls, sample: Sample) -> FillRows | None:
        frames = sample.whole_frames() if sample.confirms and sample.is_intensity else None
        if frames is None or not (gaps := marked_rows(frames.values)):
            return None
        sample.warn(ROW_GAPS(rows=[row for gap in gaps for row in gap]))
        return cls(tuple(gaps))

    @property
    def halo(self) -> float:
        return max(map(len, self.gaps))

    def apply(self, block: Block) -> None:
        rows = block.rows
        for gap in self.gaps:
            if gap.start - 1 in rows and gap.stop in rows:
                above, below = (block.values[:, rows.index(r)] for r in (gap.start - 1, gap.stop))
                for row in filter(rows.__contains__, gap):
                    share = (row - gap.start + 1) / (len(gap) + 1)
                    block.values[:, rows.index(row)] = above + share * (below - above)
