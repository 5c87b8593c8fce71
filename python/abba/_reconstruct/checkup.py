"""A quick look at a scan of any size: a few small slices, and what the full run would cost."""

from __future__ import annotations

import math
import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from abba._checks import Array
from abba._corrections.beam import LevelBeam
from abba._corrections.curved import Flatten
from abba._corrections.roll import Straighten
from abba._findings import messages, silenced
from abba._formats.stored import Frames
from abba._geometry import ConeBeam, Geometry
from abba._geometry.circular import Circular
from abba._geometry.trajectories import Trajectory
from abba._operators import projectors
from abba._reconstruct.api import reconstruct, source_for
from abba._reconstruct.denoising.comparison import Comparison
from abba._reconstruct.methods.choice import method_of, plan_for
from abba._reconstruct.methods.filtered import Filtered
from abba._reconstruct.methods.one_step import is_dense, may_take_one_step
from abba._reconstruct.phase_trials import PhaseTrials, phase_trials
from abba._reconstruct.pipeline import findings_of_coverage, findings_of_input
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.plan import Plan, cutter_for
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.running.schedule import Resources, prepared, slab_task
from abba._reconstruct.running.slabs import Extras
from abba._reconstruct.sinks.report import as_json
from abba._reconstruct.sinks.tally import Tally
from abba._reconstruct.sources.single import source_of
from abba._reconstruct.sources.source import Source
from abba._scans.level import level_sinogram
from abba._scans.recipe import Recipe
from abba._scans.scan import Scan
from abba._solvers.result import Result
from abba._statistics import coarse

_COLUMNS, _VIEWS = 400, 600  # of a preview
_ROWS = 512  # of the projection that is shown, at most
_DENOISING = 0.7  # in pairs of Fourier projections; beside direct ones it is small
_ONE_STEP = 0.9  # in pairs of projections
_TILED = 10  # over the root of the number of views: the share of the direct kernel's time
_SLICES_SOLVED = 23  # for one denoised slice: its halo, and the sample of the noise
_LONGEST = 60  # seconds; a look is no longer quick if that slice takes more
_HALO = 1 << 29  # bytes, of the rows on one side of it that its corrections may need
_AROUND = (-3, -1, 1, 3)  # the other centres, in columns of the preview


@dataclass(frozen=True)
class Denoised:
    """One slice as the full run will make it."""

    image: Array
    comparison: Comparison
    rows: range | None = None  # of the detector, that it is made of; None for a cone's slice


@dataclass(frozen=True)
class Projection:
    """One stored view. Its rows and columns are counted as in the file."""

    values: Array
    view: int
    rows: range
    columns: range


@dataclass(frozen=True)
class _Row:
    """The sinograms of the slice that is shown."""

    name: str
    plain: Array  # with only the flat and the log
    before: Array  # the same on a flat detector
    angles: Array  # of those two
    corrected: Array
    seconds: float  # that it takes to read and correct a row


@dataclass(frozen=True)
class Checkup:
    facts: dict[str, Any]
    projection: Projection
    sinogram: Array
    beam: Array  # per view, as a share of the flat
    before: Array
    after: Array
    centers: dict[float, Array]  # the row's slices, by their centres; `after` is one of them
    denoised: Denoised | None
    phase: PhaseTrials | None


def check(scan: Scan, settings: Settings, memory: str | None) -> Checkup:
    recipe, planar = scan._recipe, scan._planar
    assert planar is not None
    source = source_for(scan, None, settings)
    request = Request(source.through_scratch(), settings)
    plan = plan_for(request, Budget.of(memory, 0, False))
    findings = findings_of_input(request, plan) + findings_of_coverage(request, plan)
    axis = recipe.axis
    row = min(scan._rows, key=lambda each: abs(each - (axis.pivot if axis else 0)))
    first_column = recipe.projections.first_column
    shown = _shown_row(scan, row)
    sinogram, plain, kept = shown.corrected, shown.plain, recipe.kept_views
    factor = -(-sinogram.shape[1] // _COLUMNS)
    center = axis.at(row) if axis and not recipe.correction(Straighten) else planar.center
    # A curved detector's sinogram has more columns than are stored.
    stored, center = first_column + center, center - recipe.columns.start
    spacing = planar._given["detector_spacing"] / recipe.finer
    planar = planar.replace(detectors=len(recipe.columns), detector_spacing=spacing, center=center)
    # λ and the noise are in the units of the full scan, and a preview has no use for a GPU.
    options = {name: getattr(settings, name) for name in ("method", "prior", "nonneg", "maxiter")}
    options["denoise"] = None  # it would hide what the corrections and the centre do
    after = _slice(sinogram, planar, options)
    if after.regparam:  # or the other slices would differ from this one in their smoothing too
        options["regparam"] = after.regparam
    others = {
        round(stored + shift, 2): _slice(
            sinogram, planar.replace(center=center + shift * recipe.finer), options
        ).x
        for shift in (steps * factor for steps in _AROUND)
    }
    centers = dict(sorted((others | {round(stored, 2): after.x}).items()))
    before = _slice(shown.before, planar.replace(angles=shown.angles, angle_unit="rad"), options)
    facts: dict[str, Any] = {
        "input": str(scan.path),
        "row": row,
        "shown": shown.name,
        "center": scan.center,
        "center_uncertainty": as_json({"deviation": scan.center_uncertainty})["deviation"],
        "steps": scan.steps,
        "findings": _corrections(scan),
        "warnings": list(messages(findings)),
        "warning_findings": [*map(asdict, findings)],
        "shape": list(request.image_shape),
        "method": plan.settings.method,
        "seconds": round(
            _seconds(plan, scan, after.iterations) + shown.seconds * len(scan._rows), 1
        ),
        "memory": plan.division.bytes,
    }
    denoised, quality = None, Tally([], []).quality
    share = min(_SLICES_SOLVED / source.slices, 1)
    is_quick = share * facts["seconds"] < _LONGEST and source.halo * source.bytes_per_row < _HALO
    if plan.settings.denoise is not None and is_quick:
        denoised, quality = _denoised(source, plan)
        if plan.grid.geometry.ndim == 2 and not settings.frame_views:
            middle = denoised.comparison.slice
            denoised = replace(denoised, rows=scan._stored_rows(range(middle, middle + 1)))
    is_plain = not (isinstance(scan.geometry, Trajectory) or recipe.correction(Flatten))
    trials = phase_trials(scan, row, planar, kept) if is_plain else None
    facts |= quality | {"suggested_delta_beta": trials and trials.suggested}
    projection = _projection(recipe.projections, recipe.views[0] if recipe.views else int(kept[0]))
    return Checkup(
        facts, projection, plain, _beam(recipe, plain), before.x, after.x, centers, denoised, trials
    )


def _shown_row(scan: Scan, row: int) -> _Row:
    recipe, planar, placement = scan._recipe.for_a_sample(), scan._planar, scan._placement
    assert planar is not None
    recipe, rows = replace(recipe, bin_columns=1, bin_rows=1), range(row, row + 1)
    began = time.perf_counter()
    corrected = recipe.apply(rows)[0]
    share = len(scan.angles) / len(corrected) / (1 + 2 * recipe.halo)
    seconds, name = share * (time.perf_counter() - began), f"row {row}"
    if placement is None or placement.is_circular:
        plain = recipe.uncorrected().apply(rows)[0]
        angles = np.interp(np.arange(len(plain)), recipe.kept_views, planar.angles)
    else:
        plain, angles = level_sinogram(recipe, placement)[0], planar.angles
        name = "from above" if placement.lean else "one slice"
    flattening = recipe.correction(Flatten)
    before = flattening.along_rows(plain) if flattening else plain
    if placement is not None and not placement.is_circular:
        corrected = before  # stripes and hits are corrected by rows, which it does not keep apart
    return _Row(name, plain[:, 0], before[:, 0], angles, corrected[:, 0], seconds)


def _projection(frames: Frames, view: int) -> Projection:
    _, height, width = frames.shape
    rows = range(height)[:: height // _ROWS + 1]
    return Projection(frames.only(view).read(rows)[0], view, rows, frames.columns or range(width))


def _denoised(source: Source, plan: Plan) -> tuple[Denoised, dict[str, Any]]:
    """The middle slice, from the few rows that it depends on, and the figures of its quality."""
    if plan.grid.geometry.ndim == 3 and plan.division.cutter is None:  # it would be solved whole
        plan = replace(
            plan,
            division=replace(
                plan.division, cutter=cutter_for(plan.grid, plan.field, plan.needs, plan.settings)
            ),
        )
    middle = range(source.slices // 2, source.slices // 2 + 1)
    extras, resources = Extras(compared=middle.start), Resources(None, None, progress=False)
    with prepared(plan, source, [middle], extras, resources) as (plan, source):
        slab = slab_task(plan, source, middle, extras).solve()
    assert slab.comparison is not None and slab.quality is not None
    return Denoised(slab.x.reshape(slab.x.shape[-2:]), slab.comparison), asdict(slab.quality)


def _slice(sinogram: Array, planar: Circular, options: dict[str, Any]) -> Result:
    """A reconstruction of one row, on a coarse grid."""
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
    with silenced():  # the scan's own findings are shown
        result = reconstruct(data, geometry, **options)
    assert isinstance(result, Result)
    return result


def _beam(recipe: Recipe, plain: Array) -> Array:
    """Its strength in each view: as it was levelled, or else as the detector's edges show it."""
    offsets = np.minimum(*(np.median(side, axis=1) for side in (plain[:, :4], plain[:, -4:])))
    levelled = recipe.correction(LevelBeam)
    if levelled and levelled.offsets is not None and len(plain) == recipe.projections.shape[0]:
        offsets[recipe.kept_views] = levelled.offsets
    return np.asarray(np.exp(-np.clip(offsets, -20, 20)))


def _corrections(scan: Scan) -> list[dict[str, Any]]:
    """The corrections that are made and can be turned off, each with the flag that does so."""
    return [
        {"step": name, "found": scan.steps[name], "flag": found.remedy, **asdict(found)}
        for name, found in scan.corrections.items()
        if found.remedy
    ]


def _seconds(plan: Plan, scan: Scan, steps: int) -> float:
    """The time of all solves on this CPU, scaled from the projections of a smaller scan."""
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
    method = method_of(plan)
    pairs = method.projector_pairs(steps)
    if isinstance(method, Filtered) and is_dense(geometry):
        pairs = _ONE_STEP if may_take_one_step(plan.settings, geometry, plan.field) else pairs
    if engine == "tiled" and pairs <= _ONE_STEP:  # more would be mostly direct forward projections
        pairs *= min(_TILED / math.sqrt(len(geometry.vectors)), 1)
    if cutter := plan.division.cutter:
        slabs = plan.division.slabs(source_of(scan, None))
        parts = (cutter.grid_of(cutter.cut(slab)).geometry for slab in slabs)
        pairs *= sum(map(work, parts)) / work(geometry)
    problems = 1 if geometry.ndim == 3 else source_of(scan, None).rows
    pairs += _DENOISING * (plan.settings.denoise is not None) * (engine == "fourier")
    return min(times) * work(geometry) / work(small) * pairs * problems
