"""The run report. docs/formats.md describes its fields."""

from __future__ import annotations

import json
import statistics
from typing import Any

import numpy as np

from abba import _core
from abba._output.volume import Grid
from abba._reconstruct.api import remarks
from abba._reconstruct.job import Job
from abba._reconstruct.slabs import Slab
from abba._scans.scan import Scan
from abba._version import __version__

FORMAT = 1


def as_json(value: dict[str, Any]) -> dict[str, Any]:
    """With lists for tuples, so that it equals what is read back."""
    return dict(json.loads(json.dumps(value)))


def slab_entry(slab: Slab, checksum: int) -> dict[str, Any]:
    names = ("iterations", "stop_reason", "regparam", "relative_residual", "noise_norm")
    slices = [
        {"slice": row, **{name: getattr(result, name) for name in names}, "data_norm": norm}
        for row, result, norm in zip(slab.rows, slab.results, slab.data_norms, strict=False)
    ]
    return {
        "first": slab.rows.start,
        "checksum": checksum,
        "repaired": slab.repaired,
        "slices": slices,
    }


def make_report(
    scan: Scan, job: Job, grid: Grid, entries: list[dict[str, Any]], *, finished: bool, **facts: Any
) -> dict[str, Any]:
    slices = sorted(
        (item for entry in entries for item in entry["slices"]), key=lambda item: item["slice"]
    )

    def each(name: str) -> list[Any]:
        return [item[name] for item in slices]

    norms = np.array(each("data_norm"))
    residual = float(
        np.linalg.norm(norms * each("relative_residual")) / (np.linalg.norm(norms) or 1)
    )
    repaired = sum(entry["repaired"] for entry in entries)
    steps = scan.steps | {
        "repair": f"{repaired} dead, zero or NaN values were interpolated",
        "pad": f"{job.pad} pixels" if any(job.pad) else "none",
    }
    warnings = [*scan.warnings, *remarks(job, residual if finished else 0)]
    if repaired:
        warnings.append(steps["repair"])
    if not finished:
        warnings.append(
            "the run was interrupted, so this image is unfinished; --resume completes it"
        )
    return as_json(
        {
            "format_version": FORMAT,
            "abba": __version__,
            "finished": finished,
            "input": str(scan.path),
            **facts,
            "shape": grid.shape,
            "pixel_size": grid.pixel_size,
            "slice_spacing": grid.slice_spacing,
            "unit": grid.unit,
            "center": scan.center,
            "iterations": max(each("iterations"), default=0),
            "stop_reason": statistics.mode(each("stop_reason")) if finished else "interrupted",
            "regparam": statistics.median(each("regparam") or [0.0]),
            "relative_residual": residual,
            "repaired_values": repaired,
            "warnings": warnings,
            "steps": steps,
            "scan_options": scan.options,
            "settings": job.settings | {"slab_rows": job.rows_per_slab},
            "simd": _core.simd_level(),
            "threads": _core.thread_count(),
            "slices": slices,
        }
    )
