"""Starting a run, or taking up an earlier one if nothing has changed."""

from __future__ import annotations

from typing import Any

from abba._output import journal as journals
from abba._output.destination import Destination
from abba._output.journal import Journal
from abba._output.writer import Layout, Writer
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sinks.identity import AFRESH, Header, changed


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
    journal: Journal, destination: Destination, header: Header, layout: Layout, force: bool
) -> Writer:
    leftovers = [path for path in destination.unfinished.files if path.exists()]
    if not force and ((journal.slabs and destination.partial.exists()) or leftovers):
        raise FileExistsError(
            f"an unfinished run for {destination.image} exists; pass --resume to complete "
            "it, or --force to start afresh"
        )
    try:
        writer = destination.writer.create(destination.partial, layout)
    except BaseException:
        destination.partial.unlink(missing_ok=True)
        raise
    journal.start({**header, **writer.state})
    for path in leftovers:
        path.unlink()
    return writer


def reopen(header: Header, destination: Destination, layout: Layout) -> Writer:
    saved = destination.unfinished
    if not destination.partial.exists():
        saved.image.rename(destination.partial)
    if not saved.image.exists():
        for path in (saved.preview, saved.report):
            path.unlink(missing_ok=True)
    return destination.writer.reopen(destination.partial, layout, header)
