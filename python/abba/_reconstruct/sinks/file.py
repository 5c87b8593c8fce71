"""Writes the slabs to an image file, with a journal while it runs and a report at the end."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from abba._compat.runs import findings_in, has_its_size
from abba._findings import Finding, announce
from abba._formats.shift_list import shift_list_of
from abba._output.destination import Destination, appeared
from abba._output.journal import Journal
from abba._output.writer import Layout
from abba._reconstruct.denoising.comparison import Comparison
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.interrupt import deferring_interrupt
from abba._reconstruct.running.slabs import Slab
from abba._reconstruct.sinks import resuming
from abba._reconstruct.sinks.identity import FileRun, digest
from abba._reconstruct.sinks.preview import preview
from abba._reconstruct.sinks.report import Report, as_json, make_report
from abba._reconstruct.sinks.storage import StoredImage
from abba._reconstruct.sinks.tally import SlabRecord, Tally
from abba._scans.changes import ScanChangedError


class FileSink:
    """A `Sink`, for use inside `opened`."""

    reserved = 0

    def __init__(self, run: FileRun, destination: Destination, began: float) -> None:
        scan, source = run.scan, run.request.source
        destination = replace(destination, has_shifts=bool(scan.options.get("align")))
        destination.check_apart_from(scan._inputs)
        self.interrupt = threading.Event()
        self.inherited: Mapping[str, Any] = {}
        self._run, self._source, self._destination = run, source, destination
        self._began = began
        pixel_size = float(np.ravel(scan.geometry.pixel_size)[-1])
        in_time = source.timeline is not None and len(source.image_shape) == 3
        spacing = None if in_time else scan._slice_spacing
        rows, columns = run.request.region
        corner = rows.start, columns.start
        self._layout = Layout(run.request.image_shape, pixel_size, spacing, scan.unit, corner)
        self._comparison: Comparison | None = None

    def finished_report(self, force: bool) -> Report | None:
        """The report of an earlier run, if it was this one and its image is whole."""
        destination = self._destination
        report = destination.own_report()
        if not report or not destination.image.exists() or destination.journal.exists():
            return None
        if not self._run.made(report):
            return None
        if "checksums" in report:
            whole = destination.writer.is_intact(destination.image, report["checksums"])
            whole &= all(map(Path.exists, destination.writer.companions(destination.image)))
        else:
            whole = has_its_size(destination, self._layout)
        if not (whole or force):
            raise FileExistsError(
                f"{destination.image} is truncated or has changed since it was written; pass "
                "--force to make it again"
            )
        if not whole:
            return None
        return {"corrections": {}} | report | {"findings": [*map(asdict, findings_in(report))]}

    @contextmanager
    def opened(self, *, force: bool, resume: bool) -> Iterator[None]:
        destination = self._destination
        self._force = force
        finishing = resume and resuming.was_finishing(destination)
        self._replaceable = destination.replaceable(force or finishing)
        with (
            destination.explaining_errors(),
            Journal(destination.journal) as self._journal,
            ExitStack() as self._cleanup,
        ):
            self._earlier = resuming.earlier_run(self._journal, destination) if resume else None
            if self._earlier:
                self.inherited = self._run.inherited(self._earlier)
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
        self._image = StoredImage(self._run.storage, self._destination, layout)
        if self._earlier:
            begun = self._destination.journal.stat().st_mtime_ns
            newer = (file for file in self._run.scan._files if file.stat().st_mtime_ns > begun)
            resuming.check_unchanged(self._earlier, self._identity, plan, next(newer, None))
            resuming.reopen(self._earlier, self._destination, self._image)
        else:
            header = self._run.header(self._identity, plan)
            resuming.start(self._journal, self._destination, header, self._image, self._force)
        slabs = {rows.start: self._planes(rows) for rows in plan.division.slabs(self._source)}
        kept = [
            SlabRecord.from_entry(entry)
            for entry in self._journal.slabs
            if self._image.keep(slabs[entry["first"]], entry)
        ]
        self._cleanup.enter_context(deferring_interrupt(self.interrupt))
        return kept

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
        self._cleanup.close()
        destination, complete = self._destination, not tally.remaining
        self._cleanup.callback(self._image.discard_copy)
        target = destination if complete else destination.unfinished
        writer, checksums, of_range = self._image.completed(complete)
        allowed = self._replaceable if complete else []
        for path in destination.writer.existing(target.image):
            if path not in allowed and not (complete and self._force):
                raise appeared(path)
        report = make_report(self._run.scan, plan, writer.layout, tally, findings + of_range) | {
            "asked": self._run.asked,
            "output_options": as_json(self._run.storage.as_given()),
            "fingerprint": digest(self._identity),
            "checksums": checksums,
            "seconds": round(time.perf_counter() - self._began, 3),
        }

        def report_for(names: Destination) -> bytes:
            report.update(output=str(names.image), preview=str(names.preview))
            report["shifts_file"] = str(names.shifts) if names.has_shifts else None
            return json.dumps(report, indent=1).encode() + b"\n"

        picture = preview(self._image, self._source, report, self._comparison)
        shifts = self._run.scan.shifts
        listed = None if shifts is None else shift_list_of(shifts)
        target.write_sidecars(report_for, picture, self._replaceable, listed)
        writer.finish(target.image)
        if not complete:
            raise KeyboardInterrupt(
                f"the unfinished image is in {target.image}; --resume completes it"
            )
        destination.writer.discard(destination.partial)
        self._journal.remove()
        announce(of_range, stacklevel=4)
        return report

    def _planes(self, rows: range) -> range:
        """The slices of the image that these rows of the scan give."""
        shape = self._layout.shape
        return rows if self._several else range(shape[0] if len(shape) == 3 else 1)
