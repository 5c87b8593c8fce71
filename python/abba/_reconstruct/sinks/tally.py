"""What is remembered of the slabs once their images have gone to the sink."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from abba._reconstruct.slabs import Slab
from abba._scans.corrections import Findings


@dataclass(frozen=True)
class SliceRecord:
    """Journals and reports hold these fields."""

    slice: int
    iterations: int
    stop_reason: str
    regparam: float
    relative_residual: float
    noise_norm: float | None
    data_norm: float


@dataclass(frozen=True)
class SlabRecord:
    first: int
    repaired: int
    slices: list[SliceRecord]
    finished: bool = True
    found: dict[str, int] = field(default_factory=dict)
    caution: list[str] = field(default_factory=list)  # the warnings of its first doubtful solve

    @classmethod
    def of(cls, slab: Slab) -> SlabRecord:
        slices = [
            SliceRecord(
                row,
                r.iterations,
                r.stop_reason,
                r.regparam,
                r.relative_residual,
                r.noise_norm,
                norm,
            )
            for row, r, norm in zip(slab.rows, slab.results, slab.data_norms, strict=False)
        ]
        caution = next((list(r.warnings) for r in slab.results if r.warnings), [])
        found = dict(+slab.found)
        return cls(slab.rows.start, slab.found["repaired"], slices, slab.finished, found, caution)


class Tally:
    def __init__(self, slabs: list[range], kept: list[SlabRecord]) -> None:
        """`kept` are those that an earlier run finished."""
        self.slabs = slabs
        self._records = {record.first: record for record in kept}
        self.kept = len(self._records)

    def add(self, record: SlabRecord) -> None:
        self._records[record.first] = record

    @property
    def remaining(self) -> list[range]:
        done = {first for first, record in self._records.items() if record.finished}
        return [rows for rows in self.slabs if rows.start not in done]

    @property
    def slices(self) -> list[SliceRecord]:
        return [item for first in sorted(self._records) for item in self._records[first].slices]

    @property
    def caution(self) -> list[str]:
        records = (self._records[first] for first in sorted(self._records))
        return next((record.caution for record in records if record.caution), [])

    @property
    def repaired(self) -> int:
        return sum(record.repaired for record in self._records.values())

    @property
    def found(self) -> Findings:
        return sum((Findings(record.found) for record in self._records.values()), Findings())

    @property
    def relative_residual(self) -> float:
        """‖b - A x‖ / ‖b‖ over all slices."""
        norms = np.array([item.data_norm for item in self.slices])
        residuals = norms * [item.relative_residual for item in self.slices]
        return float(np.linalg.norm(residuals) / (np.linalg.norm(norms) or 1))
