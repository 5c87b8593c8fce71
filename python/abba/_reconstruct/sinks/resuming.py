"""Starting a run, or taking up an earlier one if nothing has changed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from abba._compat.runs import as_recorded_by
from abba._output import journal as journals
from abba._output.destination import Destination
from abba._output.journal import Journal
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sinks.identity import AFRESH, Header, changed, digest
from abba._reconstruct.sinks.storage import StoredImage

_IN_WORDS = {
    "input": "the input has changed",
    "arrays": "the flats or the darks have changed",
    "denoiser": "the denoiser has changed, or does not give the same result twice",
}


def earlier_run(journal: Journal, destination: Destination) -> Header | None:
    header = journal.header
    if header is None or not (
        destination.partial.exists() or destination.unfinished.image.exists()
    ):
        return None
    if header.get("format") != journals.FORMAT:
        raise ValueError(
            f"{journal.path} has a format that this release of abba does not know; {AFRESH}"
        )
    return header


def was_finishing(destination: Destination) -> bool:
    """Whether the run that left the journal wrote what is there, as it was killed at its end."""
    header, report = journals.header_of(destination.journal), destination.own_report()
    if not destination.writer.existing(destination.image):
        return destination.journal.exists()
    if header is None or report is None:
        return False
    return report.get("fingerprint") == digest(header.get("identity"))


def check_unchanged(
    header: Header, identity: dict[str, Any], plan: Plan, newer: Path | None
) -> None:
    """`newer` is a file of the scan that was written after the run's journal, if there is one."""
    before, identity = header["identity"], as_recorded_by(header, identity)
    for name in _differing(before.get("side_files", {}), identity.get("side_files", {})):
        raise ValueError(f"cannot resume: {name} was changed, added or removed; {AFRESH}")
    differing = _differing(before, identity)
    for name in (name for name in differing if name not in _IN_WORDS):
        raise changed(name, before.get(name), identity.get(name))
    for name in differing:
        which = f" ({newer} is newer than the run)" * (name == "input" and newer is not None)
        raise ValueError(f"cannot resume: {_IN_WORDS[name]}{which}; {AFRESH}")
    if plan.division.restart != header["division"]["restart"]:
        raise MemoryError(
            "cannot resume: the first run needed no restart, and there is now too little memory "
            f"for that; allow more (--memory), or {AFRESH}"
        )


def _differing(one: Header, other: Header) -> list[str]:
    return [name for name in sorted({*one, *other}) if one.get(name) != other.get(name)]


def start(
    journal: Journal, destination: Destination, header: Header, image: StoredImage, force: bool
) -> None:
    saved = destination.unfinished
    leftovers = saved.existing()
    if not force and ((journal.slabs and destination.partial.exists()) or leftovers):
        raise FileExistsError(
            f"an unfinished run for {destination.image} exists; pass --resume to complete "
            "it, or --force to start afresh"
        )
    try:
        writer = image.create()
    except BaseException:
        destination.writer.discard(destination.partial)
        raise
    journal.start({**header, **writer.state})
    destination.writer.discard(saved.image)
    for path in saved.beside:
        path.unlink(missing_ok=True)


def reopen(header: Header, destination: Destination, image: StoredImage) -> None:
    saved = destination.unfinished
    if not destination.partial.exists():
        saved.image.rename(destination.partial)
    if not saved.image.exists():
        for path in saved.beside:
            path.unlink(missing_ok=True)
    image.reopen(header)
