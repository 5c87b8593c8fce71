"""What makes two runs to a file the same run."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from abba._api.arguments import source_for
from abba._api.to_file.denoiser_response import response_of
from abba._api.to_file.earlier import AFRESH, DIVISION, EarlierRun
from abba._api.to_file.report import DECISIONS, as_json
from abba._api.to_file.storage import Storage
from abba._checks import Array
from abba._compat.runs import without_unused_later_settings
from abba._decide.image.method import chosen_settings
from abba._decide.record import Decisions
from abba._formats.stored import Frames, InMemory
from abba._reconstruct.planning.candidates import CANDIDATES
from abba._reconstruct.planning.decided import ImageDecisions
from abba._reconstruct.planning.mask import Mask
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._scans.loaded import LoadedScan

Header = Mapping[str, Any]  # the first line of a journal
_REWRITTEN = ("pad", "device", *DIVISION)  # a plan may spell these otherwise than they were asked


class ChangedError(ValueError):
    """The run is not the earlier one, which therefore cannot be resumed."""

    @classmethod
    def because(cls, why: str) -> ChangedError:
        """The error with this cause, and the way out."""
        return cls(f"cannot resume: {why}; {AFRESH}")

    @classmethod
    def of(cls, name: str, before: object, now: object) -> ChangedError:
        """The error for a setting that has changed."""
        return cls.because(f"the settings have changed ({name} was {before!r} and is {now!r})")


@dataclass(frozen=True)
class Wishes:
    """What the user wants of the image and its file."""

    settings: Settings
    storage: Storage
    asked: list[str]  # the settings that were not left to abba

    @classmethod
    def of(cls, given: Mapping[str, Any], storage: Storage) -> Wishes:
        """The wishes that these keywords of `reconstruct` state, among any others."""
        settings = Settings.among(given)
        if callable(settings.regparam):
            raise TypeError(
                "a report cannot record a function as regparam, so its run could be neither "
                "resumed nor repeated; use abba.reconstruct, or pass the λ that it finds"
            )
        asked = [
            name
            for name, default, _ in Settings.declared()
            if name in given
            and not (_means_no_wish(name, default) and getattr(settings, name) == default)
        ]
        return cls(settings, storage, sorted(asked))

    def check_against(self, earlier: EarlierRun) -> None:
        """Raises if a setting that is asked for now had another value in the earlier run."""
        now, held = as_json(self.settings.keywords()), earlier.settings
        held = {"right_handed": False, **held, "candidate": earlier.chosen.get("candidate")}
        for name in self.asked:
            if name in held and name not in _REWRITTEN and held[name] != now[name]:
                raise ChangedError.of(name, held[name], getattr(self.settings, name))
        if "candidate" in earlier.asked and "candidate" not in self.asked:  # trials may differ
            raise ChangedError.of("candidate", held["candidate"], self.settings.candidate)


@dataclass(frozen=True)
class FileRun:
    """A scan, and the image that is wanted of it."""

    scan: LoadedScan
    request: Request
    wishes: Wishes

    @classmethod
    def of(cls, scan: LoadedScan, wishes: Wishes, remote: bool) -> FileRun:
        """The run of this scan, on this machine or else on `remote` ones."""
        source = source_for(scan, None, wishes.settings)
        return cls(scan, Request(source, wishes.settings, remote=remote), wishes)

    def chosen_beside(self, earlier: EarlierRun) -> Settings:
        """The chosen settings. Those that neither run asked for stay as the earlier chose them."""
        held, asked = earlier.chosen, self.wishes.asked
        own = {*asked, *earlier.asked, *DIVISION}
        settings = replace(self.request.settings, **{k: v for k, v in held.items() if k not in own})
        if earlier.image and set(asked) == set(earlier.asked) and not own & {"pad", "device"}:
            return settings  # nothing is left to choose
        chosen = chosen_settings(replace(self.request, settings=settings))
        if changed := (set(asked) ^ set(earlier.asked)) - {*_REWRITTEN}:
            # What is held would pass for the user's wish, and keep "auto" from its usual choice.
            afresh = chosen_settings(self.request)
            names = {"denoise", *changed}
            chosen = replace(chosen, **{name: getattr(afresh, name) for name in names})
        if earlier.decisions and not earlier.image:  # it ended before its trials did
            chosen = replace(chosen, candidate=chosen_settings(self.request).candidate)
        was = held.get("pad")  # for a number, earlier releases added nothing along the axis
        if isinstance(settings.pad, int) and was and {*was[-2:]} == {settings.pad}:
            return replace(chosen, pad=was)
        return chosen if "pad" in own else replace(chosen, pad=settings.pad)

    def header(self, identity: dict[str, Any], plan: Plan, image: ImageDecisions | None) -> Header:
        """The first line of the run's journal. `image` is None until all is decided."""
        division = {name: plan.decisions.settings[name] for name in DIVISION}
        return {
            "identity": identity,
            "division": division,
            "asked": self.wishes.asked,
            "decisions": DECISIONS,
            "record": self.record(image),
        }

    def record(self, image: ImageDecisions | None) -> dict[str, Any]:
        """The record of the scan's decisions and of these, in JSON's types."""
        return Decisions(self.scan._decided, image, self.scan._remarks()).as_json()

    def identity(self, chosen: Settings) -> dict[str, Any]:
        """All that decides the image, apart from how it was divided to fit in memory."""
        scan = self.scan
        stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in scan._files]
        values = np.append(scan._sample()[:, 0].round(2), scan.angles)
        content = digest([stamps, _hash(values)])
        division = {name: getattr(self.request.settings, name) for name in DIVISION}
        named = self.request.settings.candidate  # what trials choose follows from all the rest
        named = named if named in CANDIDATES else None
        settings = without_unused_later_settings(
            chosen.keywords() | division | {"candidate": named}
        )
        options = {**scan.options, **settings, **self.wishes.storage.as_given()}
        return as_json({"input": content, **options, **self._unnamed})

    @cached_property
    def _unnamed(self) -> dict[str, Any]:
        """What shapes the image, although no option's value shows it."""
        recipe, request = self.scan._recipe, self.request
        arrays = [part.stored for part in (recipe.flats, recipe.darks) if isinstance(part, Frames)]
        found = {
            "side_files": self.scan._side_files,
            "arrays": [_hash(each.array) for each in arrays if isinstance(each, InMemory)],
            "mask": isinstance(mask := request.settings.support, Mask) and digest(mask.slices),
            "denoiser": callable(prior := request.settings.prior)
            and response_of(prior, request.source.geometry.image_shape),
        }
        return {name: value for name, value in found.items() if value}


def _means_no_wish(name: str, default: object) -> bool:
    """Whether to give this default is as good as to give nothing."""
    return default in (None, "auto") or name == "right_handed"


def _hash(values: Array) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
