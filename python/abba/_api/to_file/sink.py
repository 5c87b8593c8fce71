"""Writes the slabs to an image file, with a journal while it runs and a report at the end."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from abba._api.handedness import is_mirrored
from abba._api.to_file import resuming
from abba._api.to_file.identity import FileRun, Header, digest
from abba._api.to_file.picture import preview
from abba._api.to_file.report import Report, as_json, make_report, text_of
from abba._api.to_file.storage import StoredImage
from abba._compat.runs import completed
from abba._findings import Finding, Kind, announce
from abba._formats.shift_list import shift_list_of
from abba._formats.staging import remove_leftovers
from abba._monitor import checkpoint, stage
from abba._output.destination import Destination, appeared
from abba._output.journal import Journal
from abba._output.leftovers import check_working_names, remove_litter
from abba._output.writer import Layout
from abba._reconstruct.denoising.comparison import Comparison
from abba._reconstruct.planning.decided import ImageDecisions
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.interrupt import Interrupt, deferring_interrupt
from abba._reconstruct.running.slabs import Slab
from abba._reconstruct.sinks.tally import SlabRecord, Tally
from abba._scans.changes import ScanChangedError

# By how much a kept slab may differ from the same one solved now, as a share of its norm.
_SEAM = 0.005  # another kind of processor rounds otherwise by less
_OTHER_OBJECT = 0.5  # other decisions about one scan change its image by less

MADE_AGAIN = Kind(
    "slabs-made-again",
    "the unfinished run did not record the decisions that are applied now, so its slabs were made "
    "again to leave no seam; they differed by {share:.1%}",
    severity="hint",
)


@dataclass(frozen=True)
class TakenUp:
    """An unfinished run that is continued."""

    header: Header
    is_recorded: bool  # its journal has the very decisions that this run applies
    is_same_input: bool  # as far as its journal can tell


def layout_of(run: FileRun) -> Layout:
    """The shape and the scale of the run's image."""
    scan, source = run.scan, run.request.source
    pixel_size = float(np.ravel(scan.geometry.pixel_size)[-1])
    in_time = source.timeline is not None and len(source.image_shape) == 3
    spacing = None if in_time else scan._slice_spacing
    rows, columns = run.request.region
    corner = rows.start, columns.start
    return Layout(run.request.image_shape, pixel_size, spacing, scan.unit, corner)


class FileSink:
    """A `Sink`, for use inside `opened`."""

    reserved = 0

    def __init__(self, run: FileRun, destination: Destination, began: float) -> None:
        """`began` is when the run did, by `time.perf_counter`."""
        self._destination = replace(destination, has_shifts=bool(run.scan.options.get("align")))
        self._destination.check_apart_from(run.scan.files)
        self._run, self._source, self._began = run, run.request.source, began
        self._layout = layout_of(run)
        self._comparison: Comparison | None = None
        self._decided: ImageDecisions | None = None
        self._heaviest: range | None = None  # the slab with the most data, among those that it kept
        self.interrupt, self.is_unproven = Interrupt(), False

    @contextmanager
    def opened(self, force: bool, resume: bool, taken_up: TakenUp | None) -> Iterator[None]:
        """Within it the journal is locked. `taken_up` is the unfinished run that is continued."""
        destination = self._destination
        self._force, self._taken_up = force, taken_up
        finishing = resume and resuming.was_finishing(destination)
        self._replaceable = destination.replaceable(force or finishing)
        check_working_names(destination, force)
        with (
            destination.explaining_errors(),
            Journal(destination.journal) as self._journal,
            ExitStack() as self._cleanup,
        ):
            if taken_up and self._journal.header != taken_up.header:
                raise FileExistsError(f"another run has been writing {destination.image}")
            remove_litter(destination)
            remove_leftovers(destination.image.parent)
            try:
                yield
            except ScanChangedError as error:
                raise ScanChangedError(
                    f"{error}; the finished slabs are kept, so put the scan back and pass "
                    "--resume, or pass --force to start afresh"
                ) from None

    def begin(self, plan: Plan) -> list[SlabRecord]:
        self._several = self._source.stacked or plan.division.cutter is not None
        self._identity = self._run.identity(plan.settings)
        layout = replace(self._layout, slab=plan.division.rows_per_slab if self._several else None)
        self._image = StoredImage(self._run.wishes.storage, self._destination, layout)
        if self._taken_up:
            resuming.reopen(self._taken_up.header, self._destination, self._image)
        else:
            header = self._run.header(self._identity, plan, None)
            resuming.start(self._journal, self._destination, header, self._image, self._force)

        slabs = {rows.start: rows for rows in plan.division.slabs(self._source)}
        kept = [
            SlabRecord.from_entry(completed(entry, found={}, quality=None))
            for entry in self._journal.slabs
            if self._image.keep(self._planes(slabs[entry["first"]]), entry)
        ]
        if kept and self._taken_up:
            heaviest = max(kept, key=lambda slab: sum(each.data_norm for each in slab.slices))
            self._heaviest, self.is_unproven = slabs[heaviest.first], not self._taken_up.is_recorded
        self._cleanup.enter_context(deferring_interrupt(self.interrupt))
        return kept

    def settle(self, plan: Plan, solve: Callable[[range], Slab]) -> list[Finding]:
        """Write the decisions into the journal. Slabs without a record are tested first."""
        self._decided, rows, findings = plan.decisions, self._heaviest, []
        if rows is not None and self.is_unproven:
            assert self._taken_up is not None
            difference = self._image.difference(self._planes(rows), solve(rows).x)
            if not self._taken_up.is_same_input and difference > _OTHER_OBJECT:
                raise resuming.other_input(self._run.scan._files, self._journal.path)
            if difference > _SEAM or not self._taken_up.is_same_input:
                findings.append(MADE_AGAIN(share=difference))
        if rows is None or findings:
            header = self._run.header(self._identity, plan, self._decided)
            self._journal.start({**header, **self._image.state})
        return findings

    @property
    def integers(self) -> Layout | None:
        return self._image.layout if self._image.layout.is_scaled else None

    def write(self, slab: Slab, record: SlabRecord) -> None:
        written = self._image.write(self._planes(slab.rows), slab.x, slab.clipped)
        self._comparison = slab.comparison or self._comparison
        if record.finished:
            self._journal.add(record.as_entry() | written)

    def finish(self, plan: Plan, tally: Tally, findings: list[Finding]) -> Report:
        """The image gets its name last, so that the name means that all is there."""
        with stage("writing", 1):
            return self._finished(plan, tally, findings)

    def _finished(self, plan: Plan, tally: Tally, findings: list[Finding]) -> Report:
        self._cleanup.close()
        destination, complete = self._destination, not tally.remaining
        self._cleanup.callback(self._image.discard_copy)
        target = destination if complete else destination.unfinished
        if not complete and target.existing():  # the name is that of somebody's file
            raise KeyboardInterrupt("the finished slabs are kept; --resume completes the image")
        writer, checksums, of_range = self._image.completed(complete)
        allowed = self._replaceable if complete else []
        for path in destination.writer.existing(target.image):
            if path not in allowed and not (complete and self._force):
                raise appeared(path)
        report = make_report(self._run.scan, plan, writer.layout, tally, findings + of_range) | {
            "mirrored": is_mirrored(self._source, plan.settings.right_handed),
            "asked": self._run.wishes.asked,
            "output_options": as_json(self._run.wishes.storage.as_given()),
            "fingerprint": digest(self._identity),
            "checksums": checksums,
            "seconds": round(time.perf_counter() - self._began, 3),
            "record": self._run.record(self._decided),
        }

        def report_for(names: Destination) -> bytes:
            report.update(output=str(names.image), preview=str(names.preview))
            report["shifts_file"] = str(names.shifts) if names.has_shifts else None
            return text_of(report).encode()

        picture = preview(self._image, self._source, report, self._comparison)
        shifts = self._run.scan.shifts
        listed = None if shifts is None else shift_list_of(shifts)
        checkpoint()  # the last one, as the files are about to get their names
        if complete and not destination.has_shifts:
            self._remove_stale_shifts()
        target.write_sidecars(report_for, picture, self._replaceable, listed)
        writer.finish(target.image)
        if not complete:
            raise KeyboardInterrupt(
                f"the unfinished image is in {target.image}; --resume completes it"
            )
        destination.writer.discard(destination.partial)
        self._journal.remove()
        announce(of_range)
        return report

    def _remove_stale_shifts(self) -> None:
        """Those of the image that is replaced would pass for this one's, unless it used them."""
        stale = resuming.unchanged_shifts_of(self._destination)
        if stale and not any(
            file.exists() and stale.samefile(file) for file in self._run.scan.files
        ):
            stale.unlink()

    def _planes(self, rows: range) -> range:
        """The slices of the image that these rows of the scan give."""
        shape = self._layout.shape
        return rows if self._several else range(shape[0] if len(shape) == 3 else 1)
