"""The replay of a report: a run that applies that report's decisions, and makes none."""

from __future__ import annotations

import json
import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from abba._api.pipeline import Precedent
from abba._api.to_file import resuming
from abba._api.to_file.earlier import EarlierRun
from abba._api.to_file.identity import ChangedError, FileRun, Wishes
from abba._api.to_file.job import Job
from abba._api.to_file.report import FORMAT, Report, is_only_named
from abba._api.to_file.sink import TakenUp
from abba._api.to_file.storage import Storage
from abba._decide.scan.ledger import same
from abba._formats.text import characters
from abba._output.destination import Destination
from abba._reconstruct.running.schedule import Resources
from abba._reconstruct.sinks.tally import SliceRecord
from abba._scans.assembly import OtherScanError
from abba._scans.options import ScanOptions
from abba._solvers.result import Callback, State

_OF_THE_RUN = ("device", "slab_rows", "region")  # the settings that a replay may change
_SUPPLIED = ("angles", "flats", "darks", "prior")  # the report holds only their place or their name
_MOST_BYTES = 1 << 28
_NEEDED = {"format_version": int, "input": str, "finished": bool, "slices": list}
_NEEDED |= {"scan_options": dict, "settings": dict}


@dataclass(frozen=True, kw_only=True)
class Replay(Job):
    """A job whose scan and image are decided by a report."""

    replayed: EarlierRun
    changed: Mapping[str, Any]  # the settings that are not the report's

    def run(
        self,
        destination: Destination,
        resources: Resources,
        callback: Callback | None,
        *,
        force: bool,
        resume: bool,
    ) -> Report:
        """Make the image. A solve that a callback ended is ended after as many steps."""
        ended = {
            each["slice"]: each["iterations"]
            for each in self.replayed.slices
            if each["stop_reason"] == "callback"
        }

        def stop(state: State) -> bool:
            return state.iteration == ended.get(state.row or 0)

        watch = stop if ended else callback
        return super().run(destination, resources, watch, force=force, resume=resume)

    def _begun(self, remote: bool) -> tuple[FileRun, Precedent]:
        replayed = self.replayed
        try:
            scan = replayed.scan(self.path, self.options, None)
        except OtherScanError:
            raise ValueError(
                f"{self.path} is not the scan that {replayed.name} was made from; to treat another "
                "scan with the same flags, pass the report to --config"
            ) from None
        run = FileRun.of(scan, self.wishes, remote)
        if replayed.image is None:
            settings = replace(run.chosen_beside(replayed), **replayed.division)
        else:
            settings = replace(self.wishes.settings, **replayed.image.settings)
        slices = [SliceRecord(**each) for each in replayed.slices]
        settings = replace(settings, **self.changed)
        return run, Precedent(settings, replayed.image, replayed.strengths, slices)

    def _taken_up(
        self, earlier: EarlierRun, journal: Path, remote: bool
    ) -> tuple[FileRun, Precedent, TakenUp]:
        """The replay, which keeps an unfinished run's slabs if they are by the same decisions."""
        resuming.check_scan_options(earlier, self.options)
        run, precedent = self._begun(remote)
        is_same_input = resuming.check_unchanged(earlier, run, precedent.settings, journal)
        precedent = replace(precedent, settings=replace(precedent.settings, **earlier.division))
        return run, precedent, TakenUp(earlier.held, self._decides_as(earlier), is_same_input)

    def _as_earlier(self, earlier: EarlierRun, remote: bool) -> FileRun:
        """This run. A finished one counts as the same only if it has the same decisions."""
        if self.replayed.image is not None and not self._decides_as(earlier):
            raise ChangedError.because("the image was made by other decisions")
        return super()._as_earlier(earlier, remote)

    def _decides_as(self, earlier: EarlierRun) -> bool:
        """Whether the earlier run has a record of the decisions that are replayed."""
        own, other = self.replayed.decisions, earlier.decisions
        if not (own and other and own.image and other.image and "record" in earlier.held):
            return False
        images = (replace(each, settings={}) for each in (own.image, other.image))
        return same(own.scan, other.scan) and same(*images)


def replay_job(
    report: Mapping[str, Any] | str | os.PathLike[str],
    scan: str | os.PathLike[str] | None,
    changes: Mapping[str, Any],
) -> Replay:
    """The job that replays this report, with these of `replay`'s arguments."""
    for name in sorted(changes.keys() - {*_OF_THE_RUN, *_SUPPLIED, *Storage.names()}):
        raise ValueError(
            f"a replay applies the report's decisions, so {name} cannot be changed; pass the "
            "report to --config to measure again with other flags"
        )
    if isinstance(report, Mapping):
        replayed = _run_of("the report", report)
    else:
        replayed = _run_of(os.fspath(report), read_report(Path(report)))
    held = replayed.held

    given = {name: replayed.settings[name] for name in replayed.asked if name in replayed.settings}
    given |= {**replayed.scan_options, **held.get("output_options", {})}
    if "dtype" in changes and Storage(changes["dtype"]).dtype == "float32":
        given.pop("value_range", None)
    if replayed.image and "support" not in replayed.image.settings:
        given["support"] = replayed.image.mask  # so its file is not needed
    given |= changes
    for name in (name for name, value in given.items() if is_only_named(value)):
        raise ValueError(f"{replayed.name} only names its {name}, which came from Python; pass it")

    return Replay(
        _place_of_the_scan(scan, held["input"]),
        ScanOptions.among(given),
        Wishes.of(given, Storage.among(given)),
        replayed=replayed,
        changed={name: changes[name] for name in _OF_THE_RUN if name in changes},
    )


def read_report(path: Path) -> Mapping[str, Any]:
    """What a report's file holds, in any encoding that an editor may have saved it in."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no report {path}")
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is no report of abba: it is far too large")
    try:
        report = json.loads(characters(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is no report of abba ({error}); pass the JSON file that lies beside the image"
        ) from None
    return report if isinstance(report, dict) else {}


def _run_of(name: str, report: Mapping[str, Any]) -> EarlierRun:
    """The run of this report, once it is known to have the fields that a replay needs."""
    for key, kind in _NEEDED.items():
        if key not in report:
            raise ValueError(f"{name} is no report of abba: it lacks {key!r}")
        if not isinstance(report[key], kind):
            raise ValueError(
                f"{name} is not as abba wrote it: its {key!r} is {reprlib.repr(report[key])}, "
                f"which is no {kind.__name__}"
            )
    if report["format_version"] > FORMAT:
        raise ValueError(f"{name} is from a later release of abba; install that release")
    return EarlierRun.of_report(name, report)


def _place_of_the_scan(given: str | os.PathLike[str] | None, recorded: str) -> Path:
    """Where the user says that the scan is, or else where the report does."""
    if given is not None:
        return Path(given).absolute()
    if not Path(recorded).exists():
        raise FileNotFoundError(
            f"the report's scan is no longer at {recorded}; name the place where it is now"
        )
    return Path(recorded).absolute()
