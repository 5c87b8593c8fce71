"""Starting a run, or taking up an earlier one if nothing has changed."""

from __future__ import annotations

from typing import Any

from abba._output import journal as journals
from abba._output.destination import Destination
from abba._output.journal import Journal
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sinks.identity import AFRESH, Header, changed, digest
from abba._reconstruct.sinks.storage import StoredImage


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


def check_unchanged(header: Header, identity: dict[str, Any], plan: Plan) -> None:
    before = header["identity"]
    for name in sorted({*before, *identity} - {"input"}):
        if before.get(name) != identity.get(name):
            raise changed(name, before.get(name), identity.get(name))
    if before["input"] != identity["input"]:
        raise ValueError(f"cannot resume: the input has changed; {AFRESH}")
    if plan.division.restart != header["division"]["restart"]:
        raise MemoryError(
            "cannot resume: the first run needed no restart, and there is now too little memory "
            f"for that; allow more (--memory), or {AFRESH}"
        )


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
