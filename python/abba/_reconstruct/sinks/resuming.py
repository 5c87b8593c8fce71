"""Starting a run, or taking up an earlier one if nothing has changed."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba._output import journal as journals
from abba._output.destination import Destination
from abba._output.journal import Journal
from abba._output.volume import Layout, Volume
from abba._reconstruct.choices import choose
from abba._reconstruct.plan import Plan
from abba._reconstruct.report import Report, as_json
from abba._reconstruct.settings import Settings
from abba._reconstruct.source import Source
from abba._scans.scan import Scan

Header = Mapping[str, Any]  # the first line of a journal
_DIVISION = (
    "restart",
    "recycle",
    "slab_rows",
)  # these follow from the memory, unless they are asked for
_REWRITTEN = ("pad", "device", *_DIVISION)  # a plan may spell these otherwise than they were asked
_LATER = ("weights", "coupling", "frame_views", "recycle")  # than 0.1.0, whose identities lack them
_AFRESH = "pass --force without --resume to start afresh"
# 0.1.0 did not record what was asked for. It chose these values, and any padding, by itself.
_CHOSEN_BY_0_1_0: dict[str, Collection[object]] = {
    **{name: [None] for name in ("prior", "noise_norm")},
    **{name: ["auto"] for name in ("regparam", "stop")},
    "nonneg": [False],
    "maxiter": [100],
    "tau": [1.02],
    "tol": [0.01],
    "method": ["ab"],
    "back": ["pixel"],
    "window": ["hann"],
    "engine": ["native"],
    "device": ["cpu"],
}


@dataclass(frozen=True)
class Request:
    """What the user wants of this run."""

    scan: Scan
    settings: Settings
    asked: list[str]  # the settings that were not left to abba
    remote: bool

    @classmethod
    def of(cls, scan: Scan, options: Mapping[str, Any], remote: bool) -> Request:
        settings = Settings(**options)
        left = {
            name
            for name, default, _ in Settings.declared()
            if default in (None, "auto") and getattr(settings, name) == default
        }
        return cls(scan, settings, sorted(options.keys() - left), remote)

    def identity(self, chosen: Settings) -> dict[str, Any]:
        """All that decides the image, apart from how it was divided to fit in memory."""
        scan = self.scan
        stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in scan._files]
        values = np.append(scan._sample[:, 0].round(2), scan.angles)
        content = digest([stamps, hashlib.sha256(values.tobytes()).hexdigest()])
        division = {name: getattr(self.settings, name) for name in _DIVISION}
        both = chosen.keywords() | division
        settings = {k: v for k, v in both.items() if v is not None or k not in _LATER}
        return as_json({"input": content, **scan.options, **settings})

    def header(self, identity: dict[str, Any], plan: Plan) -> Header:
        division = {"restart": plan.division.restart, "slab_rows": plan.division.rows_per_slab}
        division["recycle"] = plan.division.recycle
        return {"identity": identity, "division": division, "asked": self.asked}

    def inherited(self, header: Header) -> dict[str, Any]:
        held = header["identity"]
        if name := self._contradicted(held):
            raise _changed(name, held[name], getattr(self.settings, name))
        return self._left_to_both(held, header.get("asked")) | dict(header["division"])

    def _contradicted(self, held: Mapping[str, Any]) -> str | None:
        """A setting that is asked for now, and had another value then."""
        now = as_json(self.settings.keywords())
        plain = (name for name in self.asked if name in held and name not in _REWRITTEN)
        return next((name for name in plain if held[name] != now[name]), None)

    def made(self, report: Report, source: Source) -> bool:
        """Whether the report is of this run."""
        if self._contradicted(report.get("settings", {})):
            return False
        held = self._left_to_both(report.get("settings", {}), report.get("asked"))
        chosen = choose(source, replace(self.settings, **held), self.remote)
        return report.get("fingerprint") == digest(self.identity(chosen))

    def _left_to_both(
        self, held: Mapping[str, Any], asked_then: list[str] | None
    ) -> dict[str, Any]:
        """What neither run asked for stays as the earlier one chose it, under any defaults."""
        if asked_then is None:
            asked_then = [
                name for name, own in _CHOSEN_BY_0_1_0.items() if held.get(name) not in own
            ]
        settled = {*self.asked, *asked_then, *_DIVISION}
        return {
            name: held[name] for name in Settings.names() if name in held and name not in settled
        }


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def begun_by_0_1_0(destination: Destination) -> bool:
    """That release corrected nothing unasked, and did not record what was asked for."""
    record = journals.header_of(destination.journal) or destination.own_report()
    return record is not None and "asked" not in record


def earlier_run(journal: Journal, destination: Destination) -> Header | None:
    header = journal.header
    if header is None or not (
        destination.partial.exists() or destination.unfinished.image.exists()
    ):
        return None
    if header.get("format") != journals.FORMAT:
        raise ValueError(
            f"{journal.path} has a format that this release of abba does not know; {_AFRESH}"
        )
    return header


def _changed(name: str, before: object, now: object) -> ValueError:
    return ValueError(
        f"cannot resume: the settings have changed ({name} was {before!r} and is {now!r}); "
        f"{_AFRESH}"
    )


def check_unchanged(header: Header, identity: dict[str, Any], plan: Plan) -> None:
    before = header["identity"]
    for name in sorted({*before, *identity} - {"input"}):
        if before.get(name) != identity.get(name):
            raise _changed(name, before.get(name), identity.get(name))
    if before["input"] != identity["input"]:
        raise ValueError(f"cannot resume: the input has changed; {_AFRESH}")
    if plan.division.restart != header["division"]["restart"]:
        raise MemoryError(
            "cannot resume: the first run needed no restart, and there is now too little memory "
            f"for that; allow more (--memory), or {_AFRESH}"
        )


def start(
    journal: Journal, destination: Destination, header: Header, layout: Layout, force: bool
) -> Volume:
    leftovers = [path for path in destination.unfinished.files if path.exists()]
    if not force and ((journal.slabs and destination.partial.exists()) or leftovers):
        raise FileExistsError(
            f"an unfinished run for {destination.image} exists; pass --resume to complete "
            "it, or --force to start afresh"
        )
    try:
        volume = Volume.create(destination.partial, destination.kind, layout)
    except BaseException:
        destination.partial.unlink(missing_ok=True)
        raise
    journal.start({**header, "offset": volume.offset, "signature": volume.signature.hex()})
    for path in leftovers:
        path.unlink()
    return volume


def reopen(header: Header, destination: Destination, layout: Layout) -> Volume:
    saved = destination.unfinished
    if not destination.partial.exists():
        saved.image.rename(destination.partial)
    if not saved.image.exists():
        for path in (saved.preview, saved.report):
            path.unlink(missing_ok=True)
    volume = Volume(
        destination.partial, layout.shape, header["offset"], bytes.fromhex(header["signature"])
    )
    volume.mend(destination.kind, layout)
    return volume
