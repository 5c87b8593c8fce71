"""Starting a run, or taking up an earlier one if nothing has changed."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from abba._api.to_file.earlier import EarlierRun
from abba._api.to_file.identity import ChangedError, FileRun, Header, digest
from abba._api.to_file.report import as_json
from abba._api.to_file.storage import StoredImage
from abba._compat.runs import as_recorded_by
from abba._formats.shift_list import shift_list_of
from abba._output import journal as journals
from abba._output.destination import Destination
from abba._output.journal import Journal
from abba._output.leftovers import has_saved_image
from abba._reconstruct.planning.settings import Settings
from abba._scans.options import ScanOptions

_IN_WORDS = {
    "input": "the input has changed",
    "arrays": "the flats or the darks have changed",
    "denoiser": "the denoiser has changed, or does not give the same result twice",
}


def was_finishing(destination: Destination) -> bool:
    """Whether the run that left the journal wrote what is there, as it was killed at its end."""
    lines, report = journals.lines_of(destination.journal), destination.own_report()
    if not destination.writer.existing(destination.image):
        return destination.journal.exists()
    if not lines or report is None:
        return False
    return report.get("fingerprint") == digest(lines[0].get("identity"))


def check_scan_options(earlier: EarlierRun, options: ScanOptions) -> None:
    """Raises if the scan is loaded otherwise than then. The limit on memory may differ."""
    before, now = earlier.scan_options, as_json(options.as_given())
    for name in _differing(before, now):
        if name != "memory":
            raise ChangedError.of(name, before.get(name), now.get(name))


def check_unchanged(earlier: EarlierRun, run: FileRun, chosen: Settings, journal: Path) -> bool:
    """Raises if the run is not the unfinished one. Returns False if that is still in doubt.

    A journal knows its input by a corrected row. One without a record cannot say how that was
    corrected, so another row need not mean another scan.
    """
    before, now = earlier.held["identity"], as_recorded_by(earlier.held, run.identity(chosen))
    for name in _differing(before.get("side_files", {}), now.get("side_files", {})):
        raise ChangedError.because(f"{name} was changed, added or removed")
    differing = _differing(before, now)
    for name in (name for name in differing if name not in _IN_WORDS):
        raise ChangedError.of(name, before.get(name), now.get(name))
    for name in (name for name in differing if name != "input"):
        raise ChangedError.because(_IN_WORDS[name])
    if differing and ("record" in earlier.held or _newer(run.scan._files, journal)):
        raise other_input(run.scan._files, journal)
    return not differing


def other_input(files: Iterable[Path], journal: Path) -> ChangedError:
    """The error for a scan that is not the journal's. It names a file that is newer than that."""
    newer = _newer(files, journal)
    return ChangedError.because(
        _IN_WORDS["input"] + f" ({newer} is newer than the run)" * bool(newer)
    )


def _newer(files: Iterable[Path], journal: Path) -> Path | None:
    begun = journal.stat().st_mtime_ns
    return next((file for file in files if file.stat().st_mtime_ns > begun), None)


def _differing(one: Header, other: Header) -> list[str]:
    return [name for name in sorted({*one, *other}) if one.get(name) != other.get(name)]


def start(
    journal: Journal, destination: Destination, header: Header, image: StoredImage, force: bool
) -> None:
    """Begin a new image and its journal. An unfinished run is discarded only with `force`."""
    saved, was_saved = destination.unfinished, has_saved_image(destination)
    if not force and ((journal.slabs and destination.partial.exists()) or was_saved):
        raise FileExistsError(
            f"an unfinished run for {destination.image} exists; pass --resume to complete "
            "it, or --force to start afresh"
        )
    try:
        image.create()
    except BaseException:
        destination.writer.discard(destination.partial)
        raise
    journal.start({**header, **image.state})
    if was_saved:
        destination.writer.discard(saved.image)
        for path in saved.beside:
            path.unlink(missing_ok=True)


def reopen(header: Header, destination: Destination, image: StoredImage) -> None:
    """Take up the image that the run with this header left unfinished."""
    saved, was_saved = destination.unfinished, has_saved_image(destination)
    if not destination.partial.exists():
        saved.image.rename(destination.partial)
    if was_saved and not saved.image.exists():
        for path in saved.beside:
            path.unlink(missing_ok=True)
    image.reopen(header)


def unchanged_shifts_of(destination: Destination) -> Path | None:
    """The shifts that an earlier run wrote beside this image, if nobody has edited them since."""
    report, path = destination.own_report() or {}, destination.shifts
    if not (report.get("shifts_file") and report.get("shifts") and path.is_file()):
        return None
    return path if path.read_bytes() == shift_list_of(np.array(report["shifts"])) else None
