"""A quick look at a scan of any size: a few small slices, and what the full run would cost."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba._checks import Array
from abba._diagnose.levels import coarse
from abba._geometry import ConeBeam, Geometry
from abba._geometry.circular import Circular
from abba._operators import projectors
from abba._reconstruct.api import reconstruct, source_for
from abba._reconstruct.conductor import foreseen
from abba._reconstruct.division import Budget
from abba._reconstruct.plan import Plan, make_plan
from abba._reconstruct.settings import Settings
from abba._reconstruct.source import source_of
from abba._scans.corrections import Corrections
from abba._scans.scan import Scan
from abba._scans.survey import is_a_correction
from abba._solvers.result import Result

_COLUMNS, _VIEWS = 400, 600  # of a preview
_AROUND = (-3, -1, 1, 3)  # the other centres, in columns of the preview
_OVERHEAD = 1.6  # a solve's time over that of its projections
_FLAGS = {
    "views": "--skip-views none",
    "flat": "--no-interpolate-flats",
    "beam": "--no-level-beam",
    "hits": "--no-remove-hits",
    "rings": "--no-remove-rings",
    "roll": "--roll 0",
}


@dataclass(frozen=True)
class Checkup:
    facts: dict[str, Any]
    projection: Array
    sinogram: Array
    beam: Array  # per view, as a share of the flat
    before: Array
    after: Array
    centers: dict[float, Array]


def check(scan: Scan, settings: Settings, memory: str | None) -> Checkup:
    recipe, planar = scan._recipe, scan._planar
    assert planar is not None
    plan = make_plan(
        source := source_for(scan, None, settings),
        settings,
        Budget.of(memory, 0, False),
        None,
        False,
    )
    axis = recipe.corrections.axis
    row = int(np.clip(round(axis.pivot if axis else 0), scan._rows[0], scan._rows[-1]))
    rows, unbinned = range(row, row + 1), replace(recipe, bin_columns=1, bin_rows=1)
    began = time.perf_counter()
    sinogram = unbinned.apply(rows)[0][:, 0]
    reading = (time.perf_counter() - began) / (1 + 2 * recipe.halo)
    plain = replace(unbinned, corrections=Corrections(), remove_rings=False).apply(rows)[0][:, 0]

    kept = recipe.corrections.kept
    angles = (
        planar.angles if kept is None else np.interp(np.arange(len(plain)), kept, planar.angles)
    )
    factor = -(-sinogram.shape[1] // _COLUMNS)
    center = axis.at(row) if axis and not recipe.corrections.straighten else scan.center
    # λ and the noise are in the units of the full scan, and a preview has no use for a GPU.
    options = {name: getattr(settings, name) for name in ("method", "prior", "nonneg", "maxiter")}
    after = _slice(sinogram, planar.replace(center=center), options)
    if after.regparam:  # or the other slices would differ from this one in their smoothing too
        options["regparam"] = after.regparam
    others = {
        round(other, 2): _slice(sinogram, planar.replace(center=other), options).x
        for other in (center + shift * factor for shift in _AROUND)
    }
    before = _slice(plain, planar.replace(center=center, angles=angles, angle_unit="rad"), options)
    facts = {
        "input": str(scan.path),
        "row": row,
        "center": scan.center,
        "steps": scan.steps,
        "findings": _findings(scan),
        "warnings": [*scan.warnings, *foreseen(settings, plan)],
        "shape": list(source.image_shape),
        "method": plan.settings.method,
        "seconds": round(_seconds(plan, scan, after.iterations) + reading * len(scan._rows), 1),
        "memory": plan.division.bytes,
    }
    frames = recipe.projections
    some = range(frames.shape[1])[:: frames.shape[1] // 512 + 1]
    projection = frames.only(0 if kept is None else int(kept[0])).read(some)[0]
    return Checkup(facts, projection, plain, _beam(scan, plain), before.x, after.x, others)


def _slice(sinogram: Array, planar: Circular, options: dict[str, Any]) -> Result:
    """On a coarse grid."""
    factor = -(-sinogram.shape[1] // _COLUMNS)
    some = np.argsort(planar.angles)[:: len(sinogram) // _VIEWS + 1]
    data = coarse(sinogram[some], _COLUMNS).astype(np.float32)
    center = (planar.center + 0.5) / factor - 0.5
    wide = np.ptp(planar.angles) > 1.9 * np.pi
    geometry = planar.replace(
        angles=planar.angles[some],
        angle_unit="rad",
        detectors=data.shape[1],
        detector_spacing=planar._given["detector_spacing"] * factor,
        center=center,
        image_shape=math.ceil(2 * max(center + 0.5, data.shape[1] - 0.5 - center))
        if wide
        else None,
        pixel_size=None,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the scan's own are shown
        result = reconstruct(data, geometry, **options)
    assert isinstance(result, Result)
    return result


def _beam(scan: Scan, plain: Array) -> Array:
    corrections = scan._recipe.corrections
    offsets = np.minimum(*(np.median(side, axis=1) for side in (plain[:, :4], plain[:, -4:])))
    if corrections.offsets is not None:
        offsets[slice(None) if corrections.kept is None else corrections.kept] = corrections.offsets
    return np.asarray(np.exp(-np.clip(offsets, -20, 20)))


def _findings(scan: Scan) -> list[dict[str, str]]:
    """The corrections that are made, each with the flag that turns it off."""
    return [
        {"step": step, "found": scan.steps[step], "flag": flag}
        for step, flag in _FLAGS.items()
        if is_a_correction(scan.steps.get(step, ""))
    ]


def _seconds(plan: Plan, scan: Scan, steps: int) -> float:
    """On this CPU, from a timed pair of projections of a smaller scan of the same kind."""
    geometry, engine = plan.grid.geometry, plan.settings.engine

    def work(g: Geometry) -> float:
        pixels, data = math.prod(g.image_shape), math.prod(g.sinogram_shape)
        return pixels + data if engine == "fourier" else pixels * len(g.vectors)

    assert scan._planar is not None
    size, views = min(geometry.image_shape[-1], 768), min(len(geometry.vectors), 256)
    angles = np.linspace(0, np.pi, views, endpoint=False)
    small: Geometry = ConeBeam(
        angles[::4], (min(geometry.image_shape[0], 64), min(size, 128)), source_origin=1000.0
    )
    if geometry.ndim == 2:
        spacing = scan._planar._given["detector_spacing"] * scan._planar.detectors / size
        small = scan._planar.replace(
            angles=angles,
            detectors=size,
            detector_spacing=spacing,
            center=None,
            image_shape=None,
            pixel_size=None,
        )
    A, B = projectors(
        small, "filtered", "fourier" if engine == "fourier" else "native", window="hann"
    )
    image, times = np.ones(small.image_shape, np.float32), []
    for _ in range(3):
        began = time.perf_counter()
        B @ (A @ image)
        times.append(time.perf_counter() - began)
    pairs = {"fa": steps + 1, "fista": steps, "fbp": 0.5}.get(
        plan.settings.method, 2 * steps / _OVERHEAD
    )
    if cutter := plan.division.cutter:
        slabs = plan.division.slabs(source_of(scan, None))
        pairs *= sum(len(cutter.cut(slab).planes) for slab in slabs) / geometry.image_shape[0]
    problems = 1 if geometry.ndim == 3 else source_of(scan, None).rows
    return _OVERHEAD * min(times) * work(geometry) / work(small) * pairs * problems
