"""The iteration for few views: FISTA with 3D total variation, and the denoiser in its last steps.

It solves for a cone's volume, or for several slices of a stack as one volume.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array, Shape
from abba._denoise.compiled import cells_of, denoised
from abba._denoise.design import NoiseSpectrum
from abba._denoise.device import denoised_on_device
from abba._device import cuda
from abba._device.site import DeviceMap, Site
from abba._operators.blocks import Batch
from abba._operators.sampling import Sampling
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.filtered import FilteredSolver
from abba._reconstruct.methods.fista import ROUNDING, TotalVariation
from abba._reconstruct.methods.regularizer import capped
from abba._reconstruct.planning.decided import Iteration
from abba._reconstruct.planning.plan import Plan
from abba._solvers import driver
from abba._solvers.algorithms import FISTA
from abba._solvers.options import SolverOptions
from abba._solvers.penalty import Penalty
from abba._solvers.result import Callback, Result
from abba._solvers.stage import Proximal
from abba._solvers.system import System
from abba._solvers.watcher import Watcher

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_DENOISED_STEPS = 4  # at the end; denoising the earlier ones too would change little
_STAND_IN = 0.25  # of the denoiser's strength, that total variation adds to its own before those
_SWEEPS = 5  # of each proximal step
_NEGATIVE = 0.03  # of the densest rays; air under a beam that drifts a little stays above this
_CLEARLY = 6.0  # deviations of the noise, in the mean of a few rays
_RAYS = 8  # that are averaged to see whether an object is negative


class FewViewSolver(FilteredSolver):
    """It has the operators of total variation, whose F levels the ramp where the views thin out."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, TotalVariation(Sampling(plan.grid.geometry), open_ended=False))

    def together(
        self, problems: Sequence[Problem], iteration: Iteration, watch: Callback | None = None
    ) -> Result:
        """Solve one volume, or neighbouring slices. The result's `x` is (slices, y, x)."""
        parts = [self.data_and_field(problem) for problem in problems]
        b = np.array([data for data, _ in parts])
        support = np.array([field for _, field in parts]).reshape(-1, *self.support.shape[-2:])
        A, F = Batch(self.A, len(problems)), Batch(self.B, len(problems))
        denoiser = _Denoiser(iteration.spectrum, support.shape)
        weights = None if problems[0].weights is None else np.array([p.weights for p in problems])
        weights = capped(weights, iteration.full_weight)
        system = System(
            A,
            F,
            b.reshape(-1),
            L=denoiser,
            penalty=_penalty(iteration, support),
            roots=None if weights is None else np.sqrt(weights).reshape(-1),
            x0=None if weights is None else (support > 0) * F(b.reshape(-1)).reshape(support.shape),
            image_shape=support.shape,
        )
        nonneg = iteration.nonneg and not has_negative_rays(b, iteration.noise_deviation)
        options = SolverOptions(nonneg=nonneg, maxiter=iteration.steps + 1)
        result = driver.solve(self._backend(problems[0]), FISTA, options, system, Watcher(watch))
        return replace(result, x=result.x.reshape(support.shape))


def _penalty(iteration: Iteration, support: Array) -> Penalty:
    deviation = iteration.spectrum.deviation  # as the denoiser is told it
    early = iteration.flattening + _STAND_IN * deviation
    term = Proximal(
        stiffness=early / (ROUNDING * iteration.pixel_value or 1),
        radius=early,
        sweeps=_SWEEPS,
        denoised_from=max(iteration.steps - _DENOISED_STEPS + 1, 1),
        late_share=iteration.flattening / early if early else 1.0,
    )
    if iteration.spectrum.design.depth == 1:  # the slices are unrelated, so nothing joins them
        term = replace(term, frames=len(support), time_weight=0.0)
    return Penalty(
        term, iteration.flattening, support, iteration.steps, tol_factor=0, settles=False
    )


def has_negative_rays(b: Array, deviation: float) -> bool:
    """Whether a part of the object is lighter than the flats, so that it must not be clipped."""
    whole = b[..., : b.shape[-1] // _RAYS * _RAYS]
    means = whole.reshape(-1, _RAYS).mean(axis=1)
    return bool(means.min() < -max(_NEGATIVE * means.max(), _CLEARLY * deviation / _RAYS**0.5))


@dataclass(frozen=True)
class _Denoiser:
    """The denoiser, as an operator on the flat image."""

    noise: NoiseSpectrum
    image_shape: Shape

    @property
    def shape(self) -> tuple[int, int]:
        return int(np.prod(self.image_shape)), int(np.prod(self.image_shape))

    @property
    def _levels(self) -> list[Array]:
        return [np.ones(cells_of(self.image_shape))] * self.image_shape[0]

    def __call__(self, vector: Array) -> Array:
        slices = list(vector.reshape(self.image_shape))
        return denoised(slices, range(len(slices)), self.noise, self._levels).reshape(-1)

    def _on_host(self) -> Callable[[Array], Array]:
        return self

    def _on_device(self, site: Site) -> DeviceMap:
        def apply(vector: DeviceArray) -> DeviceArray:
            if vector.itemsize == 8:  # the GPU's denoiser has float32 alone
                return cuda.upload(self(cuda.download(vector)), site.index)
            image, every = vector.reshape(self.image_shape), range(self.image_shape[0])
            slices = [image.narrow(0, z, 1).reshape(self.image_shape[1:]) for z in every]
            out = denoised_on_device(slices, every, self.noise, self._levels, None, site.index)
            return out.reshape(self.shape[:1])

        return apply
