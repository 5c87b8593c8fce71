"""Journals and reports, as earlier releases wrote them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import Any

from abba._compat.sentences import as_findings
from abba._findings import Finding
from abba._output.destination import Destination
from abba._output.files import scratch_beside
from abba._output.raw import RawWriter
from abba._output.writer import Layout
from abba._scans.options import ScanOptions

Record = Mapping[str, Any]  # a report, or a line of a journal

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
_SETTINGS_OF_0_1_0 = {*_CHOSEN_BY_0_1_0, "pad", "restart", "slab_rows"}
# The options of `load_scan` that 0.3.0 left to abba by default.
_AUTOMATIC_IN_0_3_0 = (
    *("columns", "skip_views", "interpolate_flats", "level_beam"),
    *("remove_hits", "remove_rings", "roll"),
)
_NOTED_LATER = ("side_files", "arrays", "denoiser")


def asked_in(record: Record, settings: Record) -> list[str]:
    """The settings that the user gave for the run that has this report or header."""
    if "asked" in record:
        return list(record["asked"])
    return [name for name, own in _CHOSEN_BY_0_1_0.items() if settings.get(name) not in own]


def options_to_repeat(report: Record) -> dict[str, Any]:
    """The keywords that treat any scan as this report's was. They hold nothing that was measured.

    The defaults of an earlier release are spelt out, as today's give another image.
    """
    settings, asked = report["settings"], asked_in(report, report["settings"])
    options = {name: settings[name] for name in asked if name in settings}
    if "record" not in report:
        options |= dict.fromkeys(later_automatic_options(), False) | {"candidate": None}
        if settings.get("denoise") is None:
            options["denoise"] = None
    if "decisions" not in report:
        options |= {name: settings[name] for name in ("method", "engine")}
        options |= {"decide_as": "0.2.0", "correct": "asked" in report, "denoise": None}
    return options | dict(report["scan_options"]) | dict(report.get("output_options", {}))


def later_automatic_options() -> list[str]:
    """The options of `load_scan` whose corrections have become automatic since 0.3.0."""
    automatic = (name for name, default, _ in ScanOptions.declared() if default == "auto")
    return [name for name in automatic if name not in _AUTOMATIC_IN_0_3_0]


def as_recorded_by(record: Record, identity: dict[str, Any]) -> dict[str, Any]:
    """A run's identity, without what the release of this record did not note."""
    if "decisions" in record:
        return identity
    return {name: value for name, value in identity.items() if name not in _NOTED_LATER}


def without_unused_later_settings(settings: Record) -> dict[str, Any]:
    """A run's identity names a later setting only if it is used, so earlier identities hold."""
    return {
        name: value
        for name, value in settings.items()
        if not (value is None or value is False) or name in _SETTINGS_OF_0_1_0
    }


def has_its_size(destination: Destination, layout: Layout) -> bool:
    """Whether a finished image is not truncated. The reports of 0.1.0 have no checksums."""
    writer = destination.writer
    assert issubclass(writer, RawWriter)  # 0.1.0 had no others
    with scratch_beside(destination.image) as blank:
        end = writer.lay_out(blank, layout) + layout.bytes
        return destination.image.stat().st_size >= max(end, blank.stat().st_size)


def findings_in(record: Record) -> tuple[Finding, ...]:
    """The findings of a report or of a journal's slab. Up to 0.2.0 these held sentences alone."""
    if "findings" in record:
        return tuple(Finding(**fields) for fields in record["findings"])
    return as_findings(record.get("warnings") or record.get("caution", ()))


def completed(record: Record, **lacking: object) -> dict[str, Any]:
    """A report or a journal's slab with its findings as data, and with the fields that it lacks."""
    return lacking | dict(record) | {"findings": [*map(asdict, findings_in(record))]}
