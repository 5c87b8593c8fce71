"""What the solver makes of noise and of a wire, and the steps that it needs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._operators import projectors
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import RayNoise
from abba._reconstruct.denoising.levels import reference_region
from abba._reconstruct.denoising.miniature import Miniature
from abba._reconstruct.methods.choice import method_of
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.filtered import Filtered
from abba._reconstruct.methods.one_step import OneStepSolver, is_dense, may_take_one_step
from abba._reconstruct.planning.plan import Plan, Regularization
from abba._solvers.host import norm_of

_FEWEST_STEPS = 2  # after one, a sharp image still has errors that are as large as faint noise
_NUDGE = 3e-3  # of the data; so small a change leaves the solver's polynomial as it is
_ENOUGH_PIXELS, _MOST_SAMPLES = 2500, 4  # of a slice's noise
_WIRE_REACH = 5  # pixels
# Of the noise. Steps that change the image by less do not lower its error once it is denoised.
_SMALL_GAIN, _SMALL_GAIN_IF_DENSE = 0.7, 1.2


class Response:
    """How the solver's image changes with small changes of the data, on a miniature of the scan."""

    def __init__(
        self, whole: Plan, shared: Regularization, rays: RayNoise, rows: Array, smoothed: bool
    ) -> None:
        """`smoothed` data have had phase retrieval, whose own errors outweigh what steps gain."""
        miniature, method = Miniature(whole), method_of(whole)
        assert isinstance(method, Filtered) and whole.field is not None
        self._rays, self._grid, self._noise_scale = rays, miniature.plan.grid, miniature.noise_scale
        self._factor = miniature.factor
        units = [Sampling(plan.grid.geometry).unit_regparam for plan in (whole, miniature.plan)]
        small = replace(shared, regparam=shared.regparam * units[1] / units[0])
        self._data = miniature.data(rows)
        quiet = self._data.copy()
        if miniature.factor > 1:  # binning has averaged the scan's own noise away
            growth = rays.growth_at(miniature.factor * self._data)
            self._data += self._noise(seed=0) * np.sqrt(growth)
        self._solver = method.solver(replace(miniature.plan, shared=small))
        self._fbp = projectors(self._grid.geometry, "filtered", window="hann")[1]

        # The whole scan's rule for stopping decides, and its steps hold for the nudged data too.
        rule = method.regularizer_for(whole).penalty(shared, whole.field.support, weighted=False)
        own = self._solver.regularizer.penalty(small, self._solver.support, weighted=False)
        self._penalty = replace(own, auto_steps=rule.auto_steps, tol_factor=rule.tol_factor)
        self._direct: OneStepSolver | None = None
        steps = self._solved(self._data)[1] if self._data.any() else rule.auto_steps
        self.steps = max(steps, _FEWEST_STEPS)
        self._penalty = replace(self._penalty, fixed_steps=self.steps)
        if may_take_one_step(whole.settings, whole.grid.geometry, whole.field):
            direct = OneStepSolver(replace(miniature.plan, shared=small), self._solver.regularizer)
            dense = is_dense(whole.grid.geometry)
            if (dense and smoothed) or self._steps_gain_nothing(direct, quiet, dense):
                self._direct = direct
        self.one_step = self._direct is not None
        self._image = self._solved(self._data)[0]

    def _steps_gain_nothing(self, direct: OneStepSolver, data: Array, dense: bool) -> bool:
        """Whether what they change in the image of these data is small beside the noise."""
        if data.ndim == 3:  # a slab cannot show that, and a cone takes steps on a coarse copy
            return dense
        noise = self._noise(seed=0) * np.sqrt(self._rays.growth_at(self._factor * data))
        image, noise = (
            direct.image_of(b.astype(np.float32))[self._grid.crop] for b in (data, noise)
        )
        limit = _SMALL_GAIN_IF_DENSE if dense else _SMALL_GAIN
        return norm_of(self._solved(data)[0] - image) < limit * norm_of(noise)

    def to_noise(self) -> tuple[Array, float]:
        """A (slices, y, x) sample of the image's noise, and the deviation of FBP's."""
        geometry = self._grid.geometry
        y, x = reference_region(geometry)
        pixels = (y.stop - y.start) * (x.stop - x.start)
        count = min(math.ceil(_ENOUGH_PIXELS / pixels), _MOST_SAMPLES) if geometry.ndim == 2 else 1
        noises = [self._noise(seed) for seed in range(1, count + 1)]
        by_fbp = np.array([self._by_fbp(noise)[..., y, x] for noise in noises])
        sample = np.array([self._change(noise)[..., y, x] for noise in noises])
        return sample.reshape(-1, *sample.shape[-2:]), float(np.sqrt(np.mean(by_fbp**2)))

    def to_wire(self) -> tuple[Array, Array]:
        """The (y, x) images of a wire along z, a little off the axis: the solver's and FBP's."""
        geometry = self._grid.geometry
        y, x = ((part.start + 2 * part.stop) // 3 for part in reference_region(geometry))
        wire = np.zeros(geometry.image_shape, np.float32)
        wire[..., y, x] = 1
        data, side = self._solver.A @ wire, 2 * _WIRE_REACH + 1

        def around_it(image: Array) -> Array:
            padded = np.pad(image if image.ndim == 2 else image[len(image) // 2], _WIRE_REACH)
            return padded[y : y + side, x : x + side]

        return around_it(self._change(data)), around_it(self._by_fbp(data))

    def _by_fbp(self, data: Array) -> Array:
        return np.asarray((self._fbp @ data)[self._grid.crop])

    def _noise(self, seed: int) -> Array:
        shape = self._data.shape
        noise = self._rays.sample((shape[0], math.prod(shape[1:-1]), shape[-1]), seed)
        return np.asarray(self._noise_scale * noise.reshape(shape))

    def _change(self, of_data: Array) -> Array:
        size, whole = norm_of(of_data), norm_of(self._data)
        if not (size and whole):
            return np.zeros_like(self._image)
        nudge = _NUDGE * whole / size
        return np.asarray((self._solved(self._data + nudge * of_data)[0] - self._image) / nudge)

    def _solved(self, data: Array) -> tuple[Array, int]:
        if self._direct is not None:
            return self._direct.image_of(data.astype(np.float32))[self._grid.crop].astype(float), 1
        solver = self._solver
        problem = Problem(solver.A, solver.B, data.astype(np.float32))
        result = solver.iterate(solver.A, solver.B, problem, self._penalty)
        return result.x[self._grid.crop].astype(float), result.iterations
