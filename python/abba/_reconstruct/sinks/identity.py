"""What makes two runs to a file the same run."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from abba._checks import Array
from abba._compat.runs import as_recorded_by, asked_in, without_unused_later_settings
from abba._formats.stored import Frames, InMemory
from abba._reconstruct.methods.choice import chosen_settings
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sinks.denoiser_response import response_of
from abba._reconstruct.sinks.report import DECISIONS, Report, as_json
from abba._reconstruct.sinks.storage import Storage
from abba._scans.scan import Scan

Header = Mapping[str, Any]  # the first line of a journal
AFRESH = "pass --force without --resume to start afresh"
_DIVISION = ("restart", "recycle", "slab_rows")  # these follow from the memory, unless asked for
_REWRITTEN = ("pad", "device", *_DIVISION)  # a plan may spell these otherwise than they were asked


@dataclass(frozen=True)
class FileRun:
    """What the user wants of this run."""

    scan: Scan
    request: Request
    storage: Storage
    asked: list[str]  # the settings that were not left to abba

    @classmethod
    def of(
        cls, scan: Scan, request: Request, storage: Storage, given: Mapping[str, Any]
    ) -> FileRun:
        """`given` are the keywords that the request's settings were made of."""
        left = {
            name
            for name, default, _ in Settings.declared()
            if default in (None, "auto") and getattr(request.settings, name) == default
        }
        return cls(scan, request, storage, sorted(given.keys() - left))

    def identity(self, chosen: Settings) -> dict[str, Any]:
        """All that decides the image, apart from how it was divided to fit in memory."""
        scan = self.scan
        stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in scan._files]
        values = np.append(scan._sample[:, 0].round(2), scan.angles)
        content = digest([stamps, _hash(values)])
        division = {name: getattr(self.request.settings, name) for name in _DIVISION}
        settings = without_unused_later_settings(chosen.keywords() | division)
        options = {**scan.options, **settings, **self.storage.as_given()}
        return as_json({"input": content, **options, **self._unnamed})

    @cached_property
    def _unnamed(self) -> dict[str, Any]:
        """What shapes the image, although no option's value shows it."""
        recipe, request = self.scan._recipe, self.request
        arrays = [part.stored for part in (recipe.flats, recipe.darks) if isinstance(part, Frames)]
        found = {
            "side_files": self.scan._side_files,
            "arrays": [_hash(each.array) for each in arrays if isinstance(each, InMemory)],
            "denoiser": callable(prior := request.settings.prior)
            and response_of(prior, request.source.geometry.image_shape),
        }
        return {name: value for name, value in found.items() if value}

    def header(self, identity: dict[str, Any], plan: Plan) -> Header:
        division = {
            "restart": plan.division.restart,
            "slab_rows": plan.division.rows_per_slab,
            "recycle": plan.division.recycle,
        }
        return {
            "identity": identity,
            "division": division,
            "asked": self.asked,
            "decisions": DECISIONS,
        }

    def inherited(self, header: Header) -> dict[str, Any]:
        """The settings that it takes over from the unfinished run with this header."""
        held = header["identity"]
        if name := self._contradicted(held):
            raise changed(name, held[name], getattr(self.request.settings, name))
        return self._left_to_both(header, held) | dict(header["division"])

    def made(self, report: Report) -> bool:
        """Whether the report is of this run."""
        held = report.get("settings", {})
        if self._contradicted(held):
            return False
        settings = replace(self.request.settings, **self._left_to_both(report, held))
        chosen = chosen_settings(replace(self.request, settings=settings))
        return report.get("fingerprint") == digest(as_recorded_by(report, self.identity(chosen)))

    def _contradicted(self, held: Mapping[str, Any]) -> str | None:
        """A setting that is asked for now, and had another value then."""
        now = as_json(self.request.settings.keywords())
        plain = (name for name in self.asked if name in held and name not in _REWRITTEN)
        return next((name for name in plain if held[name] != now[name]), None)

    def _left_to_both(self, record: Mapping[str, Any], held: Mapping[str, Any]) -> dict[str, Any]:
        """The settings that neither run asked for. They stay as the earlier one chose them."""
        settled = {*self.asked, *asked_in(record, held), *_DIVISION}
        return {
            name: held[name] for name in Settings.names() if name in held and name not in settled
        }


def _hash(values: Array) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def changed(name: str, before: object, now: object) -> ValueError:
    return ValueError(
        f"cannot resume: the settings have changed ({name} was {before!r} and is {now!r}); {AFRESH}"
    )
