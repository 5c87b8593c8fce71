"""A run from file to file."""

from __future__ import annotations

import json
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from abba._output import resuming
from abba._output.destination import Destination, replacing
from abba._output.journal import Journal
from abba._output.report import make_report, slab_entry
from abba._output.volume import Grid, Volume
from abba._pictures import save_images
from abba._reconstruct.job import Job, plan_job
from abba._reconstruct.schedule import run_slabs, worker_memory
from abba._reconstruct.slabs import Extras
from abba._reconstruct.source import Source, source_of
from abba._scans.load import load_scan
from abba._scans.scan import Scan
from abba._solvers.result import State


def reconstruct_file(
    scan: Scan | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    force: bool = False,
    resume: bool = False,
    memory: int | str | None = None,
    client: Any = None,
    worker_threads: int | None = None,
    progress: bool = False,
    callback: Callable[[State], Any] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Reconstruct from file to file, a slab at a time, as ``abba reconstruct`` does.

    A PNG preview and the JSON report are written beside the image. Ctrl-C saves the image so far as
    NAME.unfinished.EXT, and then raises KeyboardInterrupt.

    Parameters
    ----------
    scan : Scan or path
    output : path
        Ending in .tif, .h5 or .npy. It gets this name only once it is complete.
    force : bool, default False
        Replace existing files, and discard an unfinished run.
    resume : bool, default False
        Keep the finished slabs of an earlier run with the same input and settings.
    worker_threads : int, optional
        The threads of each task on a cluster; by default each worker's own setting.
    memory, client, progress, callback, **options
        As for `reconstruct`, except `x0`, `x_true` and `L`.

    Returns
    -------
    dict
        The run report.

    Examples
    --------
    >>> np.savez("scan.npz", sinogram=sinogram, angles=geometry.angles)
    >>> abba.reconstruct_file("scan.npz", "image.tif", nonneg=True)["shape"]
    [64, 64]
    """
    began = time.perf_counter()
    if unknown := {"x0", "x_true", "L", "tracks_error", "reserved", "remote"} & set(options):
        raise TypeError(f"reconstruct_file() got an unexpected keyword argument {unknown.pop()!r}")
    destination = Destination.of(Path(output).absolute())
    scan = scan if isinstance(scan, Scan) else load_scan(scan)
    source = source_of(scan, None)
    if client is not None and memory is None:
        memory = worker_memory(client)

    def plan(**changes: Any) -> Job:
        return plan_job(source, memory=memory, remote=client is not None, **options | changes)

    job = plan()
    identity = resuming.identify(scan, job, options)
    earlier = destination.own_report() if resume and destination.image.exists() else None
    if (
        earlier
        and earlier.get("fingerprint") == resuming.digest(identity)
        and not destination.journal.exists()
    ):
        return earlier
    # A run that was killed as it finished may have left its preview and report.
    completing = resume and destination.journal.exists() and not destination.image.exists()
    destination.check(scan._files, force or completing)
    grid = Grid(
        source.image_shape,
        float(np.ravel(scan.geometry.pixel_size)[-1]),
        scan._slice_spacing,
        scan.unit,
    )
    extras = Extras(callback=callback)

    with _explained(destination), Journal(destination.journal) as journal:
        if resume and (volume := resuming.reopen(journal, destination, identity, grid)):
            assert journal.header is not None
            job = plan(**journal.header["division"])
        else:
            volume = resuming.start(journal, destination, identity, grid, job, force)

        def planes(rows: range) -> range:
            return (
                rows
                if source.stacked
                else range(source.image_shape[0] if len(grid.shape) == 3 else 1)
            )

        slabs = {rows.start: rows for rows in job.slabs(source.rows)}
        entries = {
            e["first"]: e
            for e in journal.slabs
            if volume.holds(planes(slabs[e["first"]]), e["checksum"])
        }
        kept = len(entries)
        remaining = [rows for first, rows in slabs.items() if first not in entries]
        finished = kept
        with _deferring_interrupt(extras.interrupt):
            for slab in run_slabs(
                job,
                source,
                remaining,
                extras,
                progress=progress,
                client=client,
                worker_threads=worker_threads,
            ):
                entries[slab.rows.start] = entry = slab_entry(
                    slab, volume.write(slab.rows.start, slab.x)
                )
                if slab.finished:
                    journal.add(entry)
                    finished += 1
                del slab

        complete = finished == len(slabs)
        target = destination if complete else destination.unfinished
        report = make_report(
            scan,
            job,
            grid,
            list(entries.values()),
            finished=complete,
            output=str(target.image),
            preview=str(target.preview),
            fingerprint=resuming.digest(identity),
            slabs=len(slabs),
            resumed_slabs=kept,
            seconds=round(time.perf_counter() - began, 3),
        )
        if complete and not force and destination.image.exists():
            raise FileExistsError(
                f"{destination.image} appeared during the run; pass --resume --force to replace it"
            )
        _publish(volume, target, report, source)
        if not complete:
            raise KeyboardInterrupt(
                f"the unfinished image is in {target.image}; --resume completes it"
            )
        destination.journal.unlink()
    return report


def _publish(volume: Volume, target: Destination, report: dict[str, Any], source: Source) -> None:
    """The image comes last, so that its name means that all is there."""
    images = {"": volume.read(range(1))[0]}
    if len(volume.shape) == 3:
        done = (
            [item["slice"] for item in report["slices"]]
            if source.stacked
            else range(volume.shape[0])
        )
        shown = sorted({done[len(done) * sixth // 6] for sixth in (1, 3, 5)} if done else {0})
        images = {f"slice {index}": volume.read(range(index, index + 1))[0] for index in shown}
    with replacing(target.report) as file:
        file.write(json.dumps(report, indent=1).encode() + b"\n")
    with replacing(target.preview) as file:
        label = (
            "attenuation per "
            f"{report['unit'] or ('pixel' if report['pixel_size'] == 1 else 'unit length')}"
        )
        save_images(
            file,
            images,
            Path(report["input"]).name + " (UNFINISHED)" * (not report["finished"]),
            label=label,
        )
    volume.reveal()
    volume.path.replace(target.image)


@contextmanager
def _explained(destination: Destination) -> Iterator[None]:
    """A failed write has an errno but seldom a name."""
    try:
        yield
    except OSError as error:
        if error.errno is None or not str(error.filename or destination.image).startswith(
            str(destination.image.parent)
        ):
            raise
        hint = "; --resume keeps the finished slabs" if destination.partial.exists() else ""
        raise type(error)(
            f"cannot write {destination.image}: {os.strerror(error.errno)}{hint}"
        ) from error


@contextmanager
def _deferring_interrupt(requested: threading.Event) -> Iterator[None]:
    """The first Ctrl-C lets the solves stop and be saved. A second one acts at once."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def note(*_: Any) -> None:
        requested.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
