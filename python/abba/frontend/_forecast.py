"""What a run would give and cost, before it is begun."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from abba._api.arguments import source_for
from abba._api.findings import findings_of_coverage, findings_of_input
from abba._api.loading import Scan, refuse_unknown, survey_of
from abba._checks import Shape
from abba._decide.image.iteration import steps_for
from abba._decide.image.planning import plan_for
from abba._decide.image.steps import is_dense, may_take_one_step
from abba._findings import Finding, messages
from abba._geometry import ConeBeam, Geometry
from abba._monitor import Flag, monitored
from abba._operators import projectors
from abba._operators.sampling import Sampling
from abba._reconstruct.methods.filtered import Filtered
from abba._reconstruct.methods.table import method_of
from abba._reconstruct.planning.costs import Budget
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sources.single import source_of

_DENOISING = 0.7  # in pairs of Fourier projections; beside direct ones it is small
_ONE_STEP = 0.9  # in pairs of projections
_PRIOR = 60  # views, whose projections take as long as a step of total variation
_TRIALS, _TRIED_SLICES = 6, 8  # the usual solves of the trials, and the slices of each
_TILED = 7  # over the root of the number of views: the share of the direct kernel's time


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The run that `reconstruct` would make of a scan.

    Attributes
    ----------
    shape : tuple
        Of the image.
    slices : int
        The slices or frames that `preview` can choose among.
    settings : dict
        The keywords of the image, with those chosen that were left to abba.
    findings : tuple of Finding
        All that the run would find before it solves anything.
    warnings : tuple of str
        The same, as sentences.
    memory : int
        The bytes that its arrays would take at most.
    halo_bytes : int
        The size of the rows on each side of a slice that must be read to correct that slice.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> abba.frontend.forecast(scan).seconds(iterations=5) < 60
    True
    """

    shape: Shape
    slices: int
    settings: dict[str, Any]
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    memory: int
    halo_bytes: int
    _scan: Scan
    _plan: Plan

    def seconds(self, iterations: int) -> float:
        """The rough time of all solves on this CPU, if each takes this many iterations.

        It is scaled from a few projections of a smaller scan, which are timed now. A scan of few
        views is taken to be iterated, in that iteration's own number of steps.
        """
        return _seconds(self._plan, self._scan, iterations)


def count_slices(scan: Scan, **settings: Any) -> int:
    """The `slices` of a `Forecast`, without the time that its findings take.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 6, axis=1))
    >>> abba.frontend.count_slices(abba.load_scan("scan.npy", arc=180, bin=2))
    3
    """
    refuse_unknown("count_slices", settings, Settings.names())
    return source_for(scan, None, Settings.among(settings)).slices


def forecast(
    scan: Scan, *, memory: int | str | None = None, cancel: Flag | None = None, **settings: Any
) -> Forecast:
    """The `Forecast` of a run with these keywords of `reconstruct`. It solves nothing.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> planned = abba.frontend.forecast(scan, nonneg=True)
    >>> planned.shape, planned.settings["method"]
    ((5, 64, 64), 'fista')
    """
    refuse_unknown("forecast", settings, Settings.names())
    wanted = Settings.among(settings)
    source = source_for(scan, None, wanted)
    request = Request(source.through_scratch(), wanted)
    with monitored(False, cancel):
        plan = plan_for(request, Budget.of(memory, 0, remote=False))
        findings = (*findings_of_input(request, plan), *findings_of_coverage(request, plan))
    return Forecast(
        request.image_shape,
        source.slices,
        plan.keywords,
        findings,
        messages(findings),
        plan.division.bytes,
        source.halo * source.bytes_per_row,
        scan,
        plan,
    )


def _seconds(plan: Plan, scan: Scan, steps: int) -> float:
    """The time of all solves on this CPU, scaled from the projections of a smaller scan."""
    geometry, engine = plan.grid.geometry, plan.settings.engine

    def work(g: Geometry) -> float:
        pixels, data = math.prod(g.image_shape), math.prod(g.sinogram_shape)
        return pixels + data if engine == "fourier" else pixels * len(g.vectors)

    size, views = min(geometry.image_shape[-1], 768), min(len(geometry.vectors), 256)
    angles = np.linspace(0, np.pi, views, endpoint=False)
    small: Geometry = ConeBeam(
        angles[::4], (min(geometry.image_shape[0], 64), min(size, 128)), source_origin=1000.0
    )
    if geometry.ndim == 2:
        rays = survey_of(scan).planar()
        spacing = rays._given["detector_spacing"] * rays.detectors / size
        small = rays.replace(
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
    for _ in range(2):
        began = time.perf_counter()
        B @ (A @ image)
        times.append(time.perf_counter() - began)
    method = method_of(plan)
    pairs = method.projector_pairs(steps)
    if isinstance(method, Filtered) and is_dense(geometry):
        pairs = _ONE_STEP if may_take_one_step(plan.settings, geometry, plan.field) else pairs
    if engine == "tiled" and pairs <= _ONE_STEP:  # more would be mostly direct forward projections
        pairs *= min(_TILED / math.sqrt(len(geometry.vectors)), 1)
    if plan.may_iterate:  # with few views, that nearly always wins the trials
        for_the_prior = _PRIOR / len(geometry.vectors) if engine != "fourier" else 1
        pairs = steps_for(Sampling(geometry), noisiness=1) * (1 + for_the_prior)
        pairs *= 1 + _TRIALS * min(_TRIED_SLICES / source_of(scan, None).slices, 1)
    if cutter := plan.division.cutter:
        slabs = plan.division.slabs(source_of(scan, None))
        parts = (cutter.grid_of(cutter.cut(slab)).geometry for slab in slabs)
        pairs *= sum(map(work, parts)) / work(geometry)
    problems = 1 if geometry.ndim == 3 else source_of(scan, None).rows
    pairs += _DENOISING * (plan.settings.denoise is not None) * (engine == "fourier")
    return min(times) * work(geometry) / work(small) * pairs * problems
