"""FA-GMRES for a dense scan, where one filtered back projection gives all that its steps would.

F A is then nearly a convolution, so the inverse of F A + μ DᵀD can go into F's window. The
residual is measured on a few views alone, to about a tenth.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._device.mixing import Mix
from abba._operators import projectors
from abba._operators.base import Projector
from abba._operators.sampling import Sampling
from abba._operators.tiled import TiledFilteredProjector
from abba._reconstruct.methods.coarse_cone import CoarseCone
from abba._reconstruct.methods.contract import DeviceProblem, Problem
from abba._reconstruct.methods.filtered import FilteredSolver
from abba._reconstruct.methods.regularizer import Regularizer
from abba._reconstruct.planning.plan import Plan
from abba._solvers.host import norm_of
from abba._solvers.result import History, Result, State

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_VIEWS = 8  # on which the residual is measured


def _window(sampling: Sampling, regparam: float, fraction: Array) -> Array:
    """F's window, by the frequency as a fraction of Nyquist's."""
    frequency, weight = np.pi * fraction / sampling.column, (regparam / sampling.unit_regparam) ** 2
    blur, penalty = sampling.blur(frequency), weight * sampling.roughness(frequency)
    # Where views are few, the steps would end between a levelled ramp and a plain one.
    return np.asarray(blur / np.sqrt(sampling.overlap(frequency)) / (blur**2 + penalty))


class OneStepSolver(FilteredSolver):
    """For a plan whose slices share their regularization."""

    def __init__(self, plan: Plan, regularizer: Regularizer) -> None:
        assert plan.shared is not None
        self._shared = plan.shared
        window = partial(_window, regularizer.sampling, plan.shared.regparam)
        super().__init__(plan, regularizer, window)
        assert plan.field is not None
        self.B = self.B._within(plan.field.support)
        order = np.argsort(regularizer.sampling.orbit.angles, kind="stable")
        self._views = order[(2 * np.arange(_VIEWS) + 1) * len(order) // (2 * _VIEWS)]

    @cached_property
    def _in_steps(self) -> FilteredSolver:
        return FilteredSolver(self._plan, self.regularizer)

    @cached_property
    def _some_views(self) -> Projector:
        return self._projector_of_some_views()

    def _projector_of_some_views(self, device: str = "cpu") -> Projector:
        geometry = self._plan.grid.geometry
        some = geometry._with_image(geometry.image_shape, views=self._views)
        engine = "native" if device == "cpu" else self._plan.settings.engine
        return projectors(some, "pixel", engine, device)[0]

    @cached_property
    def _on_device(self) -> tuple[DeviceArray, Projector, Mix]:
        """The support, the projector of the residual's views, and what picks their data."""
        assert self._plan.field is not None
        index = cuda.index_of(self.B.device)
        support = cuda.table(self._plan.field.support[None], index)
        return (
            support,
            self._projector_of_some_views(self.B.device),
            Mix.of(self._views, 1.0, index),
        )

    def image_of(self, b: Array) -> Array:
        """Of data without what lies beyond the field of view."""
        assert self._plan.field is not None
        x: Array = self.B._on_host()(b.reshape(-1)).reshape(self.B.output_shape)
        if not isinstance(self.B, TiledFilteredProjector):  # which has left the rest at zero
            x *= self._plan.field.support
        return x

    def _fill_on_device(self, x: DeviceArray, b: DeviceArray) -> None:
        """The twin of `image_of`."""
        self.B._into(b, x)
        cuda.scale(x, self._on_device[0])

    def _solvers_for(self, coarse: CoarseCone) -> tuple[FilteredSolver, OneStepSolver]:
        """Those that solve the coarse copy in steps, and in one."""
        regularizer = replace(self.regularizer, sampling=Sampling(coarse.plan.grid.geometry))
        return FilteredSolver(coarse.plan, regularizer), OneStepSolver(coarse.plan, regularizer)

    def _mend_the_cone(self, b: Array, x: Array) -> None:
        """Adds to the image what the steps would change on a coarse copy."""
        coarse = CoarseCone(self._plan)
        (in_steps, in_one), data = self._solvers_for(coarse), coarse.data(b)
        change = in_steps.solve(Problem(in_steps.A, in_steps.B, data)).x - in_one.image_of(data)
        coarse.add(change, x)

    def _mend_on_device(self, b: DeviceArray, x: DeviceArray) -> None:
        """The twin of `_mend_the_cone`."""
        coarse = CoarseCone(self._plan)
        (in_steps, in_one), data = self._solvers_for(coarse), coarse.data_on_device(b)
        change, first = (cuda.empty(in_one.B.output_shape, b.device) for _ in range(2))
        next(in_steps.solve_on_device([DeviceProblem(data, math.nan, change)]))
        in_one._fill_on_device(first, data)
        cuda.load().subtract(change, first)
        coarse.add_on_device(change, x)
        cuda.scale(x, self._on_device[0])

    def solve(self, problem: Problem) -> Result:
        if problem.corners is not None or problem.wide_rows is not None:
            solver = self._in_steps  # few views see such parts, so F A is no convolution there
            return solver.solve(replace(problem, A=solver.A, B=solver.B))
        b = self.interior(problem.b)
        x = self.image_of(b)
        if x.ndim == 3:
            self._mend_the_cone(b, x)
        # A cone's projector holds a copy of the volume, whose memory the denoiser can take over.
        some_views = self._projector_of_some_views() if x.ndim == 3 else self._some_views
        left = some_views._on_host()(x.reshape(-1)) - b[self._views].reshape(-1)
        error = None
        if problem.x_true is not None:
            error = norm_of(x - problem.x_true) / (norm_of(problem.x_true) or 1)
        result = self._result(problem.watch, norm_of(left), norm_of(problem.b), error, x.copy)
        return replace(result, x=x)

    def solve_on_device(self, problems: Sequence[DeviceProblem]) -> Iterator[Result]:
        """The work of all problems is queued before the host waits for any."""
        _, some_views, picking = self._on_device
        (rows, _, columns), index = problems[0].b.shape, problems[0].b.device
        residuals = cuda.empty((len(problems), rows, _VIEWS, columns), index)
        for place, problem in enumerate(problems):
            self._fill_on_device(problem.x, problem.b)
            if self._plan.grid.geometry.ndim == 3:
                self._mend_on_device(problem.b, problem.x)
            left = residuals.narrow(0, place, 1).reshape(residuals.shape[1:])
            some_views._into(problem.x, left)
            picking(problem.b, left, keep=-1)
        for problem, norm in zip(problems, cuda.norms(residuals).tolist(), strict=True):
            image = partial(cuda.download, problem.x.reshape(self.B.output_shape))
            yield self._result(problem.watch, norm, problem.data_norm, None, image)

    def _result(
        self,
        watch: Callable[[State], object] | None,
        left: float,
        data_norm: float,
        error: float | None,
        image: Callable[[], Array],
    ) -> Result:
        """Without the image. `left` is the norm of the residual in the few views."""
        shape, regparam = self.B.input_shape, self._shared.regparam
        residual = left * math.sqrt(shape[0] / _VIEWS)
        state = State(1, residual, regparam, error, _image=image)
        stopped = watch is not None and watch(state) in (True,)
        errors = None if error is None else np.array([error])
        return Result(
            x=None,
            iterations=1,
            stop_reason="callback" if stopped else "auto",
            regparam=regparam,
            history=History(np.array([residual]), np.array([regparam]), errors),
            relative_residual=residual / (data_norm or 1),
            noise_norm=self._shared.noise_deviation * math.sqrt(math.prod(shape)),
            settings=self._plan.keywords,
        )
