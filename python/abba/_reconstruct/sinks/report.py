"""The run report. docs/formats.md describes its fields."""

from __future__ import annotations

import json
import statistics
from dataclasses import asdict
from typing import Any

from abba import _core
from abba._diagnose.remarks import describe_repairs
from abba._output.volume import Layout
from abba._reconstruct.plan import Plan
from abba._reconstruct.tally import Tally
from abba._scans.corrections import describe
from abba._scans.scan import Scan
from abba._version import __version__

FORMAT = 1
Report = dict[str, Any]
_UNFINISHED = "the run was interrupted, so this image is unfinished; --resume completes it"


def as_json(value: Report) -> Report:
    """With lists for tuples, so that it equals what is read back, and null for NaN."""
    return dict(json.loads(json.dumps(value, default=_name), parse_constant=lambda _: None))


def _name(denoiser: object) -> str:
    if not callable(denoiser):
        raise TypeError(f"a report cannot hold {denoiser!r}")
    return f"denoiser {getattr(denoiser, '__qualname__', type(denoiser).__qualname__)}"


def make_report(
    scan: Scan, plan: Plan, layout: Layout, tally: Tally, warnings: list[str]
) -> Report:
    """All but what concerns the files."""
    slices, finished, pad = tally.slices, not tally.remaining, plan.grid.pad
    steps = {
        "repair": describe_repairs(tally.repaired),
        **describe(tally.found),
        "pad": f"{pad} pixels" if any(pad) else "none",
    }
    return as_json(
        {
            "format_version": FORMAT,
            "abba": __version__,
            "finished": finished,
            "input": str(scan.path),
            **asdict(layout),
            "center": scan.center,
            "iterations": max((item.iterations for item in slices), default=0),
            "stop_reason": statistics.mode(item.stop_reason for item in slices)
            if finished
            else "interrupted",
            "regparam": statistics.median([item.regparam for item in slices] or [0.0]),
            "relative_residual": tally.relative_residual,
            "repaired_values": tally.repaired,
            "corrected": dict(tally.found),
            "warnings": warnings if finished else [*warnings, _UNFINISHED],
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
