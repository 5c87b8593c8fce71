"""Starting a run, or taking up an earlier one if nothing has changed."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from abba._output import journal as journals
from abba._output.destination import Destination
from abba._output.journal import Journal
from abba._output.report import as_json
from abba._output.volume import FORMATS, Grid, Volume
from abba._reconstruct.job import Job
from abba._scans.scan import Scan


def identify(scan: Scan, job: Job, options: dict[str, Any]) -> dict[str, Any]:
    """All that decides the image, apart from how it was divided to fit in memory."""
    stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in scan._files]
    values = np.append(scan._sample[:, 0].round(2), scan.angles)
    return as_json(
        {
            "input": digest([stamps, hashlib.sha256(values.tobytes()).hexdigest()]),
            **scan.options,
            **job.settings,
            "restart": options.get("restart"),
            "slab_rows": options.get("slab_rows"),
        }
    )


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def start(
    journal: Journal,
    destination: Destination,
    identity: dict[str, Any],
    grid: Grid,
    job: Job,
    force: bool,
) -> Volume:
    leftovers = [path for path in destination.unfinished.files if path.exists()]
    if not force and ((journal.slabs and destination.partial.exists()) or leftovers):
        raise FileExistsError(
            f"an unfinished run for {destination.image} exists; pass --resume to complete "
            "it, or --force to start afresh"
        )
    try:
        volume = Volume.create(destination.partial, FORMATS[destination.image.suffix.lower()], grid)
    except BaseException:
        destination.partial.unlink(missing_ok=True)
        raise
    division = {"restart": job.settings["restart"], "slab_rows": job.rows_per_slab}
    journal.start(
        {
            "identity": identity,
            "division": division,
            "offset": volume.offset,
            "signature": volume.signature.hex(),
        }
    )
    for path in leftovers:
        path.unlink()
    return volume


def reopen(
    journal: Journal, destination: Destination, identity: dict[str, Any], grid: Grid
) -> Volume | None:
    header, saved = journal.header, destination.unfinished
    if header is None or not (destination.partial.exists() or saved.image.exists()):
        return None
    if header.get("format") != journals.FORMAT:
        raise ValueError(
            f"{journal.path} was not written by this release of abba; pass --force to start afresh"
        )
    before = header["identity"]
    changes = [
        f"{name} was {before.get(name)!r} and is {identity.get(name)!r}"
        for name in sorted({*before, *identity} - {"input"})
        if before.get(name) != identity.get(name)
    ]
    if changes or before["input"] != identity["input"]:
        cause = f"the settings have changed ({changes[0]})" if changes else "the input has changed"
        raise ValueError(f"cannot resume: {cause}; pass --force without --resume to start afresh")
    if not destination.partial.exists():
        saved.image.rename(destination.partial)
        for path in (saved.preview, saved.report):
            path.unlink(missing_ok=True)
    volume = Volume(
        destination.partial, grid.shape, header["offset"], bytes.fromhex(header["signature"])
    )
    volume.conceal()
    return volume
