"""Several scans with the same flags, each to its own image in one folder."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from abba._cli.messages import one_line
from abba.frontend import output_formats, printable, report_of

FORMATS = {name: suffixes[0] for name, suffixes in output_formats().items()}
Report = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    scan: str
    output: str
    status: str  # "reconstructed", "skipped", "failed", "interrupted" or "not begun"
    error: str | None = None
    report: Report | None = None


def outputs_for(scans: Sequence[str], folder: str, format: str | None) -> dict[str, str]:
    """Each scan's image. A scan that is named twice counts once."""
    suffixes = tuple(suffix for usual in output_formats().values() for suffix in usual)
    if Path(folder).name.lower().endswith(suffixes) or Path(folder).is_file():
        raise ValueError(
            f"the output must be a folder for the scans' images, and not {folder}; --format "
            "chooses their kind"
        )
    paths = {Path(os.path.abspath(scan)): scan for scan in scans}
    names = _names(list(paths))
    suffix = FORMATS[format or "tif"]
    return {scan: os.path.join(folder, names[path] + suffix) for path, scan in paths.items()}


def _names(paths: list[Path]) -> dict[Path, str]:
    """A scan's own name. If others share it, those of its folders come before it."""
    parts = {path: [*path.parts[1:-1], path.name if path.is_dir() else path.stem] for path in paths}
    twins = Counter(map(tuple, parts.values()))
    for path, own in parts.items():
        if twins[tuple(own)] > 1:  # they differ in their suffixes alone
            own[-1] = path.name.replace(".", "_")
    names: dict[Path, str] = {}
    for depth in range(1, max(map(len, parts.values())) + 1):
        joined = {path: "_".join(own[-depth:]) for path, own in parts.items() if path not in names}
        uses = Counter(name.lower() for name in [*names.values(), *joined.values()])
        names |= {path: name for path, name in joined.items() if uses[name.lower()] == 1}
    return names | {path: f"{path.stem}_{n}" for n, path in enumerate(paths) if path not in names}


def run_all(
    outputs: dict[str, str], reconstruct: Callable[[str, str], Report], as_json: bool
) -> int:
    """Go through all scans, whatever becomes of each. Returns the exit status."""
    outcomes = {scan: Outcome(scan, output, "not begun") for scan, output in outputs.items()}
    try:
        for number, (scan, output) in enumerate(outputs.items(), start=1):
            click.echo(f"abba: scan {number} of {len(outputs)}: {printable(scan)}", err=True)
            outcomes[scan] = Outcome(scan, output, "interrupted")
            outcomes[scan] = _attempt(scan, output, reconstruct)
    finally:
        if as_json:
            click.echo(json.dumps([vars(outcome) for outcome in outcomes.values()], indent=1))
        else:
            click.echo("\n".join(map(printable, _summary(list(outcomes.values())))))
    return int(any(outcome.status == "failed" for outcome in outcomes.values()))


def _attempt(scan: str, output: str, reconstruct: Callable[[str, str], Report]) -> Outcome:
    try:
        earlier = _written(output)
        report = reconstruct(scan, output)
    except Exception as error:  # whatever one scan's trouble is, the others need not share it
        if os.environ.get("ABBA_TRACEBACK"):
            raise
        click.echo(f"abba: error: {one_line(error)}", err=True)
        return Outcome(scan, output, "failed", one_line(error))
    was_done = earlier is not None and earlier == _written(output)
    return Outcome(scan, output, "skipped" if was_done else "reconstructed", report=report)


def _written(output: str) -> tuple[int, int] | None:
    """What tells the report of this output from a later one."""
    if (report := report_of(output)) is None:
        return None
    status = report.stat()
    return status.st_ino, status.st_mtime_ns


def _summary(outcomes: list[Outcome]) -> list[str]:
    lines = []
    for outcome in outcomes:
        detail = outcome.error or outcome.output
        if outcome.status == "skipped":
            detail += " was done already"
        if warnings := len(outcome.report["warnings"] if outcome.report else ()):
            detail += f", with {warnings} warning{'s' * (warnings > 1)} in its report"
        lines.append(f"{outcome.status:<14}{outcome.scan}: {detail}")
    counts = Counter(outcome.status for outcome in outcomes)
    totals = ", ".join(f"{count} {status}" for status, count in counts.items())
    return [*lines, f"{len(outcomes)} scan{'s' * (len(outcomes) > 1)}: {totals}"]
