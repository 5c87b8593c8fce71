"""What is remembered of the slabs once their images have gone to the sink."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from abba._corrections.block import Counts
from abba._findings import Finding
from abba._reconstruct.planning.decided import Quality
from abba._reconstruct.running.slabs import Slab


@dataclass(frozen=True)
class SliceRecord:
    """How the solve of one slice went. Journals and reports hold these fields."""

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
    slices: list[SliceRecord]
    finished: bool
    counts: Counts  # of what was corrected in its rows
    findings: tuple[Finding, ...]  # of its solves, with the first of each code
    quality: Quality | None  # if it has the middle slice of a denoised image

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
        findings = _first_of_each(result.findings for result in slab.results)
        return cls(slab.rows.start, slices, slab.finished, +slab.counts, findings, slab.quality)

    def as_entry(self) -> dict[str, Any]:
        """The slab's line in a journal."""
        return {
            "first": self.first,
            "repaired": self.counts["repaired"],
            "slices": [*map(asdict, self.slices)],
            "finished": self.finished,
            "found": dict(self.counts),
            "findings": [*map(asdict, self.findings)],
            "quality": self.quality and asdict(self.quality),
        }

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> SlabRecord:
        slices = [SliceRecord(**each) for each in entry["slices"]]
        counts = Counts({**entry["found"], "repaired": entry["repaired"]})
        findings = tuple(Finding(**fields) for fields in entry["findings"])
        quality = Quality(**entry["quality"]) if entry["quality"] else None
        return cls(entry["first"], slices, True, +counts, findings, quality)


def _first_of_each(groups: Iterable[tuple[Finding, ...]]) -> tuple[Finding, ...]:
    """The findings whose code no earlier group has."""
    found: list[Finding] = []
    for group in groups:
        known = {finding.code for finding in found}
        found += [finding for finding in group if finding.code not in known]
    return tuple(found)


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
    def findings(self) -> tuple[Finding, ...]:
        """The findings of the solves, with the first of each code."""
        return _first_of_each(self._records[first].findings for first in sorted(self._records))

    @property
    def quality(self) -> dict[str, Any]:
        """The fields of a `Quality`, which are None unless it was measured."""
        for record in self._records.values():
            if record.quality is not None:
                return asdict(record.quality)
        return dict.fromkeys(field.name for field in fields(Quality))

    @property
    def counts(self) -> Counts:
        return sum((record.counts for record in self._records.values()), Counts())

    @property
    def relative_residual(self) -> float:
        """‖b - A x‖ / ‖b‖ over all slices."""
        norms = np.array([item.data_norm for item in self.slices])
        residuals = norms * [item.relative_residual for item in self.slices]
        return float(np.linalg.norm(residuals) / (np.linalg.norm(norms) or 1))
