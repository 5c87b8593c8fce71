"""What the solver makes of noise and of a wire, tried on a small copy of the scan."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from abba._checks import Array
from abba._corrections import paganin
from abba._denoise.design import Design
from abba._geometry.trajectories import Trajectory
from abba._operators import projectors
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import RayNoise
from abba._reconstruct.denoising.levels import reference_region
from abba._reconstruct.denoising.miniature import Miniature
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.filtered import Filtered
from abba._reconstruct.methods.one_step import OneStepSolver
from abba._reconstruct.methods.table import method_of
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.plan import Plan, Probes
from abba._solvers.host import norm_of
from abba._solvers.result import Result

Solve = Callable[[Array], Array]  # from the small copy's data to its image

_NUDGE = 3e-3  # of the data; so small a change leaves the solver's polynomial as it is
_ENOUGH_PIXELS, _MOST_SAMPLES = 2500, 4  # of a slice's noise
_BROAD_SAMPLES = 8, 3  # of a slice's noise, and of a volume's
WIRE_REACH = 5  # pixels
_SAMPLE_SLICES, _SAMPLE_SHIFT = 17, 4  # the noise of pixels that far apart is nearly independent


class Response:
    """How the solver's image changes with small changes of the data, on a miniature of the scan."""

    def __init__(
        self,
        whole: Plan,
        shared: Regularization,
        rays: RayNoise,
        rows: Array,
        phase_length: float = 0.0,
    ) -> None:
        """`rows` are (views, rows, columns) that stand for the scan of this `phase_length`."""
        self._phase_length = phase_length
        self._miniature = miniature = Miniature(whole)
        method = method_of(whole)
        assert isinstance(method, Filtered) and whole.field is not None
        self._rays, self._grid = rays, miniature.plan.grid
        units = [Sampling(plan.grid.geometry).unit_regparam for plan in (whole, miniature.plan)]
        regparam = shared.regparam * units[1] / units[0]
        small = replace(shared, regparam=regparam, steps=None, one_step=False)

        self._quiet = miniature.data(rows)
        self._data = self._quiet.copy()
        # Binning has averaged the scan's own noise away, and a rod that stands in has none.
        if miniature.factor > 1 or isinstance(self._grid.geometry, Trajectory):
            self._data += self._own_noise()

        self._plan = replace(miniature.plan, shared=small)
        self._solver = method.solver(self._plan)
        self._fbp = projectors(self._grid.geometry, "filtered", window="hann")[1]
        # The whole scan's rule for stopping holds for its copy too.
        rule = method.regularizer_for(whole).penalty(shared, whole.field.support, weighted=False)
        own = self._solver.regularizer.penalty(small, self._solver.support, weighted=False)
        self._penalty = replace(own, auto_steps=rule.auto_steps, tol_factor=rule.tol_factor)

    def steps_by_the_rule(self) -> int:
        """The steps after which the automatic stop ends the solve of the copy."""
        if not self._data.any():
            return self._penalty.auto_steps
        return self._iterated(self._data, None).iterations

    def change_by_steps(self, steps: int, in_the_middle: bool) -> tuple[Array, Array]:
        """What these steps change in the image that one step gives, and that image's noise."""
        image, noise = map(self._in_one_step, (self._quiet, self._own_noise()))
        part = reference_region(self._grid.geometry) if in_the_middle else ()
        return (self._in_steps(self._quiet, steps) - image)[part], noise[part]

    def probes(self, steps: int, one_step: bool, design: Design, broad: bool = False) -> Probes:
        """The images of noise and of a wire, if the solver takes these steps or else that one.

        A `broad` sample of the noise is large enough for the denoiser's coarse scales too.
        """
        solve = self._in_one_step if one_step else partial(self._in_steps, steps=steps)
        image = solve(self._data)

        def change(of_data: Array) -> Array:
            size, whole = norm_of(of_data), norm_of(self._data)
            if not (size and whole):
                return np.zeros_like(image)
            nudge = _NUDGE * whole / size
            return np.asarray((solve(self._data + nudge * of_data) - image) / nudge)

        noise, fbp_deviation = self._to_noise(change, broad)
        if self._grid.geometry.ndim == 2 and design.depth > 1:
            noise = self._rays.correlated(noise if broad else _shifted_copies(noise), axis=0)
        return Probes(noise, fbp_deviation, *self._to_wire(change))

    def _to_noise(self, change: Solve, broad: bool) -> tuple[Array, float]:
        """A (slices, y, x) sample of the image's noise, and the deviation of FBP's."""
        geometry = self._grid.geometry
        y, x = reference_region(geometry)
        pixels = (y.stop - y.start) * (x.stop - x.start)
        count = min(math.ceil(_ENOUGH_PIXELS / pixels), _MOST_SAMPLES) if geometry.ndim == 2 else 1
        if broad:
            count = _BROAD_SAMPLES[geometry.ndim - 2]
        noises = [self._noise(seed) for seed in range(1, count + 1)]
        by_fbp = np.array([self._by_fbp(noise)[..., y, x] for noise in noises])
        sample = np.array([change(noise)[..., y, x] for noise in noises])
        return sample.reshape(-1, *sample.shape[-2:]), float(np.sqrt(np.mean(by_fbp**2)))

    def _to_wire(self, change: Solve) -> tuple[Array, Array, Array]:
        """The (y, x) images of a wire along z, a little off the axis, as `Probes` has them."""
        geometry = self._grid.geometry
        y, x = ((part.start + 2 * part.stop) // 3 for part in reference_region(geometry))
        wire = np.zeros(geometry.image_shape, np.float32)
        wire[..., y, x] = 1
        data, side = self._solver.A @ wire, 2 * WIRE_REACH + 1

        def around_it(image: Array) -> Array:
            padded = np.pad(image if image.ndim == 2 else image[len(image) // 2], WIRE_REACH)
            return padded[y : y + side, x : x + side]

        solved = around_it(change(data))
        if not self._phase_length:
            return solved, around_it(self._by_fbp(data)), solved
        faint = _NUDGE / data.max()  # at which the filter is linear
        rows = faint * data.reshape(len(data), -1, data.shape[-1])
        data = paganin.filtered(rows, (0.0, self._phase_length), slice(None)).reshape(data.shape)
        return solved, around_it(self._by_fbp(data / faint)), around_it(change(data / faint))

    def _by_fbp(self, data: Array) -> Array:
        return np.asarray((self._fbp @ data)[self._grid.crop])

    def _noise(self, seed: int) -> Array:
        """Noise of the copy's rays, as if they all ran through air."""
        shape = self._quiet.shape
        noise = self._rays.sample((shape[0], math.prod(shape[1:-1]), shape[-1]), seed)
        return np.asarray(self._miniature.noise_scale * noise.reshape(shape))

    def _own_noise(self) -> Array:
        """Noise of the copy's rays, which grows with their attenuation as the scan's does."""
        growth = self._rays.growth_at(self._miniature.factor * self._quiet)
        return np.asarray(self._noise(seed=0) * np.sqrt(growth))

    @cached_property
    def _direct(self) -> OneStepSolver:
        return OneStepSolver(self._plan, self._solver.regularizer)

    def _in_one_step(self, data: Array) -> Array:
        return self._direct.image_of(data.astype(np.float32))[self._grid.crop].astype(float)

    def _in_steps(self, data: Array, steps: int) -> Array:
        return np.asarray(self._iterated(data, steps).x[self._grid.crop].astype(float))

    def _iterated(self, data: Array, steps: int | None) -> Result:
        solver, penalty = self._solver, replace(self._penalty, fixed_steps=steps)
        problem = Problem(solver.A, solver.B, data.astype(np.float32))
        return solver.iterate(solver.A, solver.B, problem, penalty)


def _shifted_copies(slices: Array) -> Array:
    """A deeper stack of independent noise, cut from a few slices at places that are apart."""
    shift = _SAMPLE_SHIFT if min(slices.shape[1:]) >= 6 * _SAMPLE_SHIFT else 1
    height, width = (size - 2 * shift for size in slices.shape[1:])
    copies = []
    for index in range(_SAMPLE_SLICES):
        y, x = (shift * at for at in divmod(index // len(slices) % 9, 3))
        copies.append(slices[index % len(slices), y : y + height, x : x + width])
    return np.array(copies)
