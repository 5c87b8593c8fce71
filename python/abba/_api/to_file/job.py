"""One run to a file: a new one, one that is resumed, or the replay of a report."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from pathlib import Path

from abba._api import pipeline
from abba._api.loading import loaded
from abba._api.pipeline import Precedent
from abba._api.to_file import resuming
from abba._api.to_file.earlier import EarlierRun
from abba._api.to_file.identity import ChangedError, FileRun, Wishes, digest
from abba._api.to_file.report import Report
from abba._api.to_file.sink import FileSink, TakenUp, layout_of
from abba._compat.runs import as_recorded_by, completed, findings_in, has_its_size
from abba._findings import announce
from abba._output.destination import Destination
from abba._output.journal import is_journal
from abba._reconstruct.running.schedule import Resources
from abba._reconstruct.running.slabs import Extras
from abba._scans.assembly import OtherScanError
from abba._scans.loaded import LoadedScan
from abba._scans.options import ScanOptions
from abba._solvers.result import Callback


@dataclass(frozen=True)
class Job:
    """A scan and the image that is wanted of it. Unless an earlier run has decided, this does."""

    path: Path
    options: ScanOptions
    wishes: Wishes
    scan: LoadedScan | None = None  # if the caller has loaded it

    def run(
        self,
        destination: Destination,
        resources: Resources,
        callback: Callback | None,
        *,
        force: bool,
        resume: bool,
    ) -> Report:
        """Make the image, or complete it. Returns its report."""
        began, remote = time.perf_counter(), resources.client is not None
        destination.check_apart_from([self.path])
        if resume and (report := self._finished_report(destination, force, remote)):
            announce(findings_in(report))
            return report
        # This is refused before the scan is read, which may take a while.
        destination.replaceable(force or (resume and resuming.was_finishing(destination)))

        earlier = EarlierRun.unfinished(destination) if resume else None
        if earlier is None:
            (run, precedent), taken_up = self._begun(remote), None
        else:
            run, precedent, taken_up = self._taken_up(earlier, destination.journal, remote)
        sink = FileSink(run, destination, began)
        middle = run.request.source.slices // 2
        extras = Extras(callback=callback, interrupt=sink.interrupt, compared=middle)
        with sink.opened(force, resume, taken_up):
            return pipeline.run(run.request, sink, resources, extras, precedent)

    def _begun(self, remote: bool) -> tuple[FileRun, Precedent | None]:
        """The run from its beginning, and what is settled about its image."""
        return FileRun.of(self.scan or loaded(self.path, self.options), self.wishes, remote), None

    def _taken_up(
        self, earlier: EarlierRun, journal: Path, remote: bool
    ) -> tuple[FileRun, Precedent, TakenUp]:
        """The run that continues the earlier one. It raises if that was another."""
        try:
            run = self._as_earlier(earlier, remote)
        except OtherScanError as error:
            raise resuming.other_input(error.files, journal) from None
        chosen = run.chosen_beside(earlier)
        is_same_input = resuming.check_unchanged(earlier, run, chosen, journal)
        settings = replace(chosen, **earlier.division)
        is_recorded = "record" in earlier.held and earlier.image is not None
        precedent = Precedent(settings, earlier.image, earlier.strengths)
        return run, precedent, TakenUp(earlier.held, is_recorded, is_same_input)

    def _as_earlier(self, earlier: EarlierRun, remote: bool) -> FileRun:
        """This run, with its scan as the earlier one decided. It raises if the options differ."""
        resuming.check_scan_options(earlier, self.options)
        self.wishes.check_against(earlier)
        options = replace(self.options, memory=earlier.scan_options.get("memory"))
        return FileRun.of(earlier.scan(self.path, options, self.scan), self.wishes, remote)

    def _finished_report(
        self, destination: Destination, force: bool, remote: bool
    ) -> Report | None:
        """The report of an earlier run, if that was this one and its image is whole."""
        report = destination.own_report()
        if not report or not destination.image.exists() or is_journal(destination.journal):
            return None
        try:
            earlier = EarlierRun.of_report(str(destination.report), report)
            run = self._as_earlier(earlier, remote)
            identity = run.identity(run.chosen_beside(earlier))
        except (ChangedError, OtherScanError, KeyError):
            return None
        if report.get("fingerprint") != digest(as_recorded_by(report, identity)):
            return None

        if "checksums" in report:
            whole = destination.writer.is_intact(destination.image, report["checksums"])
            whole &= all(map(Path.exists, destination.writer.companions(destination.image)))
        else:
            whole = has_its_size(destination, layout_of(run))
        if not (whole or force):
            raise FileExistsError(
                f"{destination.image} is truncated or has changed since it was written; pass "
                "--force to make it again"
            )
        return completed(report, corrections={}) if whole else None
