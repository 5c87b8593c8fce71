"""Writes the slabs to an image file, with a journal while it runs and a report at the end."""

from __future__ import annotations

import io
import json
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from abba._output import files
from abba._output.destination import Destination, appeared
from abba._output.journal import Journal
from abba._output.volume import Layout, whole_size
from abba._pictures import save_images
from abba._reconstruct import resuming
from abba._reconstruct.plan import Plan
from abba._reconstruct.report import Report, make_report
from abba._reconstruct.resuming import Request
from abba._reconstruct.slabs import Slab
from abba._reconstruct.source import Source
from abba._reconstruct.tally import SlabRecord, SliceRecord, Tally
from abba._scans.witness import ScanChangedError


class FileSink:
    """A `Sink`, for use inside `opened`."""

    reserved = 0

    def __init__(
        self, request: Request, source: Source, destination: Destination, began: float
    ) -> None:
        scan = request.scan
        destination.check_apart_from(scan._inputs)
        self.interrupt = threading.Event()
        self.inherited: Mapping[str, Any] = {}
        self._request, self._source, self._destination = request, source, destination
        self._began = began
        pixel_size = float(np.ravel(scan.geometry.pixel_size)[-1])
        in_time = source.timeline is not None and len(source.image_shape) == 3
        spacing = None if in_time else scan._slice_spacing
        self._layout = Layout(source.image_shape, pixel_size, spacing, scan.unit)
        self._checksums: dict[range, int] = {}

    def finished_report(self, force: bool) -> Report | None:
        """That of an earlier run, if it was this one and its image is whole."""
        destination = self._destination
        report = destination.own_report()
        if not report or not destination.image.exists() or destination.journal.exists():
            return None
        if not self._request.made(report, self._source):
            return None
        if "checksums" in report:
            whole = files.matches(destination.image, report["checksums"])
        else:  # as 0.1.0 wrote it
            size = whole_size(destination.image, destination.kind, self._layout)
            whole = destination.image.stat().st_size >= size
        if not (whole or force):
            raise FileExistsError(
                f"{destination.image} is truncated or has changed since it was written; pass "
                "--force to make it again"
            )
        return report if whole else None

    @contextmanager
    def opened(self, *, force: bool, resume: bool) -> Iterator[None]:
        destination = self._destination
        # A run that was killed as it finished may have left its preview and report.
        completing = resume and destination.journal.exists() and not destination.image.exists()
        self._replaceable = destination.replaceable(force or completing)
        self._force = force
        with (
            destination.explaining_errors(),
            Journal(destination.journal) as self._journal,
            ExitStack() as self._cleanup,
        ):
            self._earlier = resuming.earlier_run(self._journal, destination) if resume else None
            if self._earlier:
                self.inherited = self._request.inherited(self._earlier)
            try:
                yield
            except ScanChangedError as error:
                raise ScanChangedError(
                    f"{error}; the finished slabs are kept, so put the scan back and pass "
                    "--resume, or pass --force to start afresh"
                ) from None

    def begin(self, plan: Plan) -> list[SlabRecord]:
        self._several = self._source.stacked or plan.division.cutter is not None
        self._identity = self._request.identity(plan.settings)
        if self._earlier:
            resuming.check_unchanged(self._earlier, self._identity, plan)
            self._volume = resuming.reopen(self._earlier, self._destination, self._layout)
        else:
            header = self._request.header(self._identity, plan)
            self._volume = resuming.start(
                self._journal, self._destination, header, self._layout, self._force
            )
        slabs = {rows.start: self._planes(rows) for rows in plan.division.slabs(self._source)}
        kept = []
        for entry in self._journal.slabs:
            planes = slabs[entry["first"]]
            if self._volume.holds(planes, entry["checksum"]):
                self._checksums[planes] = entry["checksum"]
                slices = [SliceRecord(**item) for item in entry["slices"]]
                kept.append(
                    SlabRecord(
                        entry["first"],
                        entry["repaired"],
                        slices,
                        found=entry.get("found", {}),
                        caution=entry.get("caution", []),
                    )
                )
        self._cleanup.enter_context(_deferring_interrupt(self.interrupt))
        return kept

    def write(self, slab: Slab, record: SlabRecord) -> None:
        planes = self._planes(slab.rows)
        self._checksums[planes] = checksum = self._volume.write(planes.start, slab.x)
        if record.finished:
            self._journal.add(asdict(record) | {"checksum": checksum})

    def finish(self, plan: Plan, tally: Tally, warnings: list[str]) -> Report:
        """The image gets its name last, so that the name means that all is there."""
        self._cleanup.close()
        complete = not tally.remaining
        target = self._destination if complete else self._destination.unfinished
        if target.image.exists() and not (complete and self._force):
            raise appeared(target.image)
        report = make_report(self._request.scan, plan, self._layout, tally, warnings) | {
            "asked": self._request.asked,
            "fingerprint": resuming.digest(self._identity),
            "checksums": self._volume.checksums(self._checksums) if complete else [],
            "seconds": round(time.perf_counter() - self._began, 3),
        }

        def report_for(names: Destination) -> bytes:
            report.update(output=str(names.image), preview=str(names.preview))
            return json.dumps(report, indent=1).encode() + b"\n"

        target.write_sidecars(report_for, self._preview(report), self._replaceable)
        self._volume.reveal()
        self._volume.path.replace(target.image)
        if not complete:
            raise KeyboardInterrupt(
                f"the unfinished image is in {target.image}; --resume completes it"
            )
        self._destination.journal.unlink()
        return report

    def _planes(self, rows: range) -> range:
        """Of the image, that these rows of the scan give."""
        shape = self._layout.shape
        return rows if self._several else range(shape[0] if len(shape) == 3 else 1)

    def _preview(self, report: Report) -> bytes:
        shown = {"": 0}
        if len(self._layout.shape) >= 3:
            stacked = self._source.stacked
            done = (
                [item["slice"] for item in report["slices"]]
                if stacked
                else range(self._layout.shape[0])
            )
            picks = [done[len(done) * sixth // 6] for sixth in (1, 3, 5)] if done else [0]
            shown = {f"{'frame' if self._source.timeline else 'slice'} {at}": at for at in picks}
        images = {name: self._volume.read(range(at, at + 1))[0] for name, at in shown.items()}
        images = {name: x[len(x) // 2] if x.ndim == 3 else x for name, x in images.items()}
        unit = report["unit"] or ("pixel" if report["pixel_size"] == 1 else "unit length")
        title = Path(report["input"]).name + ("" if report["finished"] else " (UNFINISHED)")
        save_images(picture := io.BytesIO(), images, title, label=f"attenuation per {unit}")
        return picture.getvalue()


@contextmanager
def _deferring_interrupt(requested: threading.Event) -> Iterator[None]:
    """The first Ctrl-C lets the solves stop and be saved. A second one acts at once."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def note(*_: object) -> None:
        requested.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
