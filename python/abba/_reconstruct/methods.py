"""The ways to solve one slice or one volume. Each keeps what its problems have in common."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from abba import _core
from abba._checks import Array
from abba._diagnose.noise import NoiseGauge, Spectra
from abba._operators import pair, projectors
from abba._operators.base import Projector
from abba._operators.ramp import RampFilter
from abba._operators.sampling import Sampling
from abba._reconstruct.exterior import Exterior
from abba._reconstruct.guesses import Surroundings, continued
from abba._reconstruct.plan import Plan
from abba._reconstruct.source import Source
from abba._reconstruct.weight import best_weight
from abba._solvers import driver
from abba._solvers.backend import Backend
from abba._solvers.device import choose_backend
from abba._solvers.host import Host
from abba._solvers.options import SolverOptions
from abba._solvers.result import History, Result, State
from abba._solvers.smoothing import Smoothing

_WIDE_CONE = math.radians(5)  # from this half angle on, a circle leaves much of the volume open


@dataclass(frozen=True)
class Problem:
    A: Projector  # these two are the method's own, or their twins in a lane
    B: Projector
    b: Array
    x0: Array | None  # without the padding
    x_true: Array | None
    watch: Callable[[State], object]


class Method(Protocol):
    A: Projector
    B: Projector

    def solve(self, problem: Problem) -> Result: ...


def method_for(plan: Plan) -> Method:
    kinds: dict[str, Callable[[Plan], Method]] = {"fa": Filtered, "fbp": Direct}
    return kinds.get(plan.settings.method, Hybrid)(plan)


def with_common_weight(plan: Plan, source: Source) -> Plan:
    """One λ serves all slabs of a volume. FA-GMRES takes it from the sample, divided or not."""
    settings, cutter = plan.settings, plan.division.cutter
    if plan.grid.geometry.ndim == 3 and plan.field is not None:
        sampling, sample = Sampling(plan.grid.geometry), source.sample
        sample = Exterior(sampling).removed_from(sample) if plan.field.cut_off else sample
        spectra = NoiseGauge(sampling, sample.shape[1]).measure(sample)
        chosen, deviation = _judge(
            replace(spectra, noise=spectra.noise / source.binned_rows), sampling
        )
        return replace(
            plan, regparam=chosen if settings.regparam == "auto" else None, deviation=deviation
        )
    if cutter is None or settings.method == "fbp" or not isinstance(settings.regparam, str):
        return plan
    slabs = plan.division.slabs(source)
    pilot = slabs[len(slabs) // 2]
    method, b = method_for(plan.of_slab(pilot)), source.reader(cutter.cut(pilot).rows)()[0]
    result = method.solve(Problem(method.A, method.B, b, None, None, lambda _: False))
    return replace(plan, regparam=result.regparam)


def _judge(spectra: Spectra, sampling: Sampling) -> tuple[float, float]:
    """λ, and the deviation of the noise."""
    return sampling.unit_regparam * math.sqrt(best_weight(spectra, sampling)), spectra.deviation


def _backend(plan: Plan, probe: _core.SharedProbe | None = None) -> Backend[Any, Any]:
    if plan.settings.on_cpu:
        return Host(probe, plan.division.bytes)
    return choose_backend(plan.settings.device, None)


class Filtered:
    """FA-GMRES, with a weight from the spectra of the data."""

    def __init__(self, plan: Plan) -> None:
        settings, grid, field = plan.settings, plan.grid, plan.field
        assert field is not None
        self._plan = plan
        self._sampling = sampling = Sampling(grid.geometry)
        ramp = RampFilter(grid.geometry, sampling.window, tails=field.beyond_view, long=grid.long)
        self.A, self.B = pair(
            grid.geometry, "filtered", settings.engine, settings.device or "cpu", ramp
        )
        self._gauge = NoiseGauge(sampling, 1)
        self._exterior = Exterior(sampling) if field.cut_off else None
        self._support = np.broadcast_to(field.support, grid.geometry.image_shape).astype(np.float32)
        self._options = plan.solver_options
        # Where the data leave a part of the image open, the residual says less about the error.
        self._rigour = min(max(sampling.filled / 3, 0.3), 1.0)
        if sampling.arc < 0.98 * np.pi or field.beyond_view:
            self._rigour = 0.03
        else:
            self._rigour /= 1 + (sampling.cone_angle / _WIDE_CONE) ** 2
        # With few views of a large image, the work on its vectors rivals the projections.
        large = math.prod(grid.geometry.image_shape[-2:]) > 512**2
        self._patience = min(max(2 + len(grid.geometry.vectors) // 15, 3), 10) if large else 10

    def solve(self, problem: Problem) -> Result:
        plan, sampling, given = self._plan, self._sampling, self._options.regparam
        b = problem.b if self._exterior is None else self._exterior.removed_from(problem.b)
        deviation, unit = plan.deviation, sampling.unit_regparam
        if deviation is None:
            chosen, deviation = _judge(self._gauge.measure(b), sampling)
            given = given if isinstance(given, float) else chosen
        regparam = float(given or 0)
        smoothing = Smoothing(
            min(regparam / unit, 1e8) ** 2,
            regparam,
            self._support,
            sampling.axis_weights,
            sampling.gain,
            self._rigour,
            self._patience,
            deviation * math.sqrt(b.size),
        )
        x0 = (
            None
            if problem.x0 is None
            else np.pad(problem.x0, [(p, p) for p in plan.grid.pad], "edge")
        )
        result = driver.solve(
            _backend(plan),
            "fa",
            self._options,
            problem.A,
            problem.B,
            b,
            smoothing=smoothing,
            x0=x0,
            x_true=problem.x_true,
            callback=problem.watch,
        )
        if b is problem.b:
            return result
        share = Host().norm(b.ravel()) / (Host().norm(problem.b.ravel()) or 1)
        return replace(result, relative_residual=share * result.relative_residual)


class Direct:
    """FBP or FDK. It makes no forward projection, so its residual is not known."""

    def __init__(self, plan: Plan) -> None:
        settings = plan.settings
        self._settings = plan.keywords
        self.A, self.B = projectors(
            plan.grid.geometry,
            "filtered",
            settings.engine,
            settings.device or "cpu",
            window=settings.window,
        )

    def solve(self, problem: Problem) -> Result:
        history = History(np.zeros(0), np.zeros(0), None)
        return Result(
            problem.B @ problem.b, 0, "direct", 0.0, history, math.nan, None, self._settings
        )


class Hybrid:
    """The methods of the paper. The slices share one run on pure noise."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        settings, geometry = plan.settings, plan.grid.geometry
        self.A, self.B = projectors(
            geometry,
            settings.back,
            settings.engine,
            settings.device or "cpu",
            window=settings.window,
        )
        self._options = plan.solver_options
        self._surroundings = Surroundings(self.A) if any(plan.grid.pad[-2:]) else None
        self._probe = None
        if settings.on_cpu and plan.penalty is None and geometry.ndim == 2:
            host, (m, n) = Host(), self.A.shape
            self._probe = _core.SharedProbe(
                host.operator("A", self.A, m, n), host.operator("B", self.B, n, m), None
            )

    def solve(self, problem: Problem) -> Result:
        plan = self._plan
        return driver.solve(
            _backend(plan, self._probe),
            plan.settings.method,
            self._options,
            problem.A,
            problem.B,
            problem.b,
            L=plan.penalty,
            callback=problem.watch,
            x0=self._start(problem),
            x_true=problem.x_true,
        )

    def _start(self, problem: Problem) -> Array | None:
        grid, b = self._plan.grid, problem.b
        start = None if self._surroundings is None else self._surroundings.guess(b)
        if problem.x0 is not None:
            start = np.zeros(grid.geometry.image_shape, b.dtype) if start is None else start
            start[grid.crop] = problem.x0
        elif grid.geometry.ndim == 3 and grid.long:
            cycle = self._options.restart or self._options.maxiter
            options = SolverOptions(regparam=None, stop=None, maxiter=3, restart=cycle)
            sketch = driver.solve(
                _backend(self._plan), "ab", options, problem.A, problem.B, b, x0=start
            )
            start = continued(sketch.x, grid.crop[0].start, len(sketch.x) - grid.crop[0].stop)
        return start
