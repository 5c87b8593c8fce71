"""`Decisions`: all that abba decided about a scan and its image, as reports and journals hold it.

The record has the fields of the dataclasses below by their names, and a test pins those. A new
field needs a default that does what earlier records did. Anything else needs a new `VERSION`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from abba._corrections.contract import Correction
from abba._decide.plain import plain, restored
from abba._reconstruct.planning.decided import EDITION, ImageDecisions
from abba._scans.decided import Remarks, ScanDecisions

VERSION = 1


class LaterRecordError(ValueError):
    """The record is of a kind that only a later release knows."""


@dataclass(frozen=True, eq=False)
class Decisions:
    """Applying these gives the same image, whatever has become of the rules that made them."""

    scan: ScanDecisions | None  # None for a scan that an earlier release has pickled
    image: ImageDecisions | None  # None until the strengths have been measured
    remarks: Remarks

    def as_json(self) -> dict[str, Any]:
        """The record, in JSON's types."""
        return {"version": VERSION, **plain(self, {Correction: _plain_correction})}

    @classmethod
    def from_json(cls, record: Any, steps: Iterable[type[Correction]]) -> Decisions:
        """The decisions in a record. `steps` are all editions of all corrections."""
        if not isinstance(record, dict) or not isinstance(version := record.get("version"), int):
            raise ValueError("it has no version")
        if version > VERSION:
            raise LaterRecordError(f"it has version {version}")
        known = {(step.name, step.edition): step for step in steps}
        parts = {name: part for name, part in record.items() if name != "version"}
        decisions: Decisions = restored(cls, parts, {Correction: partial(_correction, known)})
        if decisions.image is not None and decisions.image.edition > EDITION:
            raise LaterRecordError(f"its image is made by edition {decisions.image.edition}")
        return decisions


def _plain_correction(step: Any) -> dict[str, Any]:
    values = {field.name: plain(getattr(step, field.name), {}) for field in fields(step)}
    return {"step": step.name, "edition": step.edition, **values}


def _correction(known: dict[tuple[str, int], type[Correction]], data: Any) -> Any:
    values = dict(data)
    name, edition = values.pop("step", None), values.pop("edition", None)
    if (name, edition) not in known:
        raise LaterRecordError(f"it has edition {edition} of the correction {name!r}")
    return restored(known[name, edition], values, {})
