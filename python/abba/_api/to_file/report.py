"""The run report. docs/formats.md describes its fields."""

from __future__ import annotations

import json
import re
import statistics
from dataclasses import asdict
from typing import Any

from abba import _core
from abba._api.handedness import RIGHT_HANDED
from abba._corrections.repair import REPAIRED
from abba._decide.image.side_effects import METHOD_NEEDED, METHOD_SWITCHED
from abba._findings import Finding, Kind, messages
from abba._output.writer import Layout
from abba._reconstruct.methods.table import method_of
from abba._reconstruct.planning.mask import Mask
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sinks.tally import Tally
from abba._scans.loaded import LoadedScan
from abba._version import __version__

FORMAT = 1
DECISIONS = 2  # the edition of the automatic decisions; records up to 0.2.0 name none
Report = dict[str, Any]

UNFINISHED = Kind(
    "unfinished",
    "the run was interrupted, so this image is unfinished; {remedy}",
    "--resume completes it",
)


def as_json(value: Report) -> Report:
    """The value as it would be read back: with lists for tuples, and None for NaN."""
    return dict(json.loads(json.dumps(value, default=_name), parse_constant=lambda _: None))


def _name(value: object) -> str:
    """What stands for a mask or a denoiser."""
    if isinstance(value, Mask):
        return value.name
    if not callable(value):
        raise TypeError(f"a report cannot hold {value!r}")
    return f"denoiser {getattr(value, '__qualname__', type(value).__qualname__)}"


def is_only_named(value: object) -> bool:
    """Whether this value of an option stands for an array or a function, which no report holds."""
    return isinstance(value, str) and value.startswith(("<array of shape", "denoiser "))


def text_of(report: Report) -> str:
    """The report as its file has it. A list of plain numbers takes one line."""
    text = json.dumps(report, indent=1)
    numbers = r"\[\n((?: *[-+.0-9e]+,?\n)+) *\]"
    return re.sub(numbers, lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def make_report(
    scan: LoadedScan, plan: Plan, layout: Layout, tally: Tally, findings: list[Finding]
) -> Report:
    """The report, without what concerns the files."""
    slices, finished, pad, counts = tally.slices, not tally.remaining, plan.grid.pad, tally.counts
    findings = findings if finished else [*findings, UNFINISHED()]
    counted = {
        step.name: found for step in scan._recipe.corrections if (found := step.summarize(counts))
    }
    steps = {
        "repair": REPAIRED(count=counts["repaired"]).message,
        **{name: found.message for name, found in counted.items()},
        "pad": f"{pad} pixels" if any(pad) else "none",
        "method": _method_and_why(plan, findings),
    }
    if plan.settings.right_handed:
        steps["orientation"] = RIGHT_HANDED
    corrections = scan.corrections | counted
    return as_json(
        {
            "format_version": FORMAT,
            "abba": __version__,
            "finished": finished,
            "input": str(scan.path),
            **{name: value for name, value in asdict(layout).items() if name != "slab"},
            "center": scan.center,
            "center_uncertainty": scan.center_uncertainty,
            "shifts": None if scan.shifts is None else scan.shifts.tolist(),
            "decisions": DECISIONS,
            "iterations": max((item.iterations for item in slices), default=0),
            "stop_reason": statistics.mode(item.stop_reason for item in slices)
            if finished
            else "interrupted",
            "regparam": statistics.median([item.regparam for item in slices] or [0.0]),
            "relative_residual": tally.relative_residual,
            **tally.quality,
            "trials": [*map(asdict, plan.trials)],
            "repaired_values": counts["repaired"],
            "corrected": dict(counts),
            "corrections": {name: asdict(found) for name, found in corrections.items()},
            "warnings": messages(findings),
            "findings": [*map(asdict, findings)],
            "steps": scan.steps | steps,
            "scan_options": scan.options,
            "settings": plan.keywords | {"slab_rows": plan.division.rows_per_slab},
            "simd": _core.simd_level(),
            "threads": _core.thread_count(),
            "slabs": len(tally.slabs),
            "resumed_slabs": tally.kept,
            "slices": [asdict(item) for item in slices],
        }
    )


def _method_and_why(plan: Plan, findings: list[Finding]) -> str:
    title = method_of(plan).title + ("" if plan.settings.denoise is None else ", denoised")
    if plan.iteration is not None:
        held = ", non-negativity" * plan.iteration.nonneg
        title = f"FISTA with 3D total variation{held} and the denoiser"
    elif plan.noise is not None and plan.noise.spectrum.scales > 1:
        title += f" on {plan.noise.spectrum.scales} scales"
    for finding in findings:
        if finding.code in (METHOD_SWITCHED.code, METHOD_NEEDED.code):
            return f"{title}, because of {finding.values['because']}"
    return title
