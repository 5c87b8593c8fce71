"""What an earlier run has left of itself: a report, or the journal of one that is unfinished."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from abba._compat import decisions_0_2_0, decisions_0_3_0
from abba._compat.runs import Record, asked_in
from abba._corrections import STEPS
from abba._decide.image.strengths import Strengths
from abba._decide.record import Decisions, LaterRecordError
from abba._decide.scan.ledger import same
from abba._output import journal
from abba._output.destination import Destination
from abba._output.leftovers import has_saved_image
from abba._reconstruct.planning.decided import ImageDecisions
from abba._reconstruct.planning.settings import Settings
from abba._scans.assembly import as_decided
from abba._scans.loaded import LoadedScan
from abba._scans.options import ScanOptions

AFRESH = "pass --force without --resume to start afresh"
DIVISION = ("restart", "recycle", "slab_rows")  # these follow from the memory, unless asked for


@dataclass(frozen=True, eq=False)
class EarlierRun:
    """One run, as its report or its journal tells of it."""

    name: str  # of that file, for messages
    held: Record  # the report, or the journal's header
    scan_options: Record
    settings: Record  # as they were chosen, with the division
    slices: list[Record]  # that were solved
    fullest: Record  # `held`, or the report that Ctrl-C left beside a journal without a record

    @classmethod
    def of_report(cls, name: str, report: Record) -> EarlierRun:
        """The run of this report."""
        slices = report["slices"] if report["finished"] else []
        return cls(name, report, report["scan_options"], report["settings"], slices, report)

    @classmethod
    def unfinished(cls, destination: Destination) -> EarlierRun | None:
        """The run that was writing this image, if there is one that can be taken up."""
        lines, saved = journal.lines_of(destination.journal), destination.unfinished
        was_saved = saved.image.exists() and has_saved_image(destination)
        if not lines or not (destination.partial.exists() or was_saved):
            return None
        header, *slabs = lines
        if header.get("format") != journal.FORMAT:
            raise ValueError(
                f"{destination.journal} has a format that this release of abba does not know; "
                f"{AFRESH}"
            )
        identity, report = header["identity"], saved.own_report()
        options = {name: identity[name] for name in ScanOptions.names() if name in identity}
        settings = {name: identity[name] for name in Settings.names() if name in identity}
        slices = [each for slab in slabs for each in slab["slices"]]
        says_more = "record" not in header and report and report["scan_options"] == options
        fullest = report if report and says_more else header
        name = str(destination.journal)
        return cls(name, header, options, settings | header["division"], slices, fullest)

    @cached_property
    def decisions(self) -> Decisions | None:
        """The run's record, or None if it is from a release that kept none."""
        if "record" not in self.fullest:
            return None
        try:
            return Decisions.from_json(self.fullest["record"], (*STEPS, *decisions_0_2_0.STEPS))
        except LaterRecordError as error:
            raise ValueError(
                f"the record in {self.name} is from a later release of abba, as {error}; "
                "install that release"
            ) from None
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"the record in {self.name} is damaged: {error}") from None

    @property
    def image(self) -> ImageDecisions | None:
        """The decisions about its image, if they are recorded."""
        return self.decisions.image if self.decisions else None

    @property
    def chosen(self) -> Record:
        """All of its settings that are known, as they were chosen."""
        return {**self.settings, **(self.image.settings if self.image else {})}

    @property
    def division(self) -> Record:
        """The settings by which it was divided into slabs and cycles."""
        return {name: self.settings.get(name) for name in DIVISION}

    @property
    def asked(self) -> list[str]:
        """The settings that were not left to abba."""
        return asked_in(self.held, self.settings)

    @property
    def strengths(self) -> Strengths | None:
        """What its solved slices show of the strengths, which matters if there is no record."""
        return decisions_0_3_0.strengths_in(self.slices)

    def scan(self, path: Path, options: ScanOptions, loaded: LoadedScan | None) -> LoadedScan:
        """The scan as this run had it. `loaded` serves, if it was decided on in the same way."""
        if loaded is not None and (loaded._options is None or is_decided_as(loaded, self)):
            return loaded
        if self.decisions and self.decisions.scan:
            return as_decided(path, options, self.decisions.scan, self.decisions.remarks)
        decided, remarks = decisions_0_3_0.scan_decisions(self.fullest, path, options)
        return as_decided(path, options, decided, remarks)


def is_decided_as(scan: LoadedScan, run: EarlierRun) -> bool:
    """Whether the run has a record, and that has the same decisions as the scan."""
    return run.decisions is not None and same(scan._decided, run.decisions.scan)
