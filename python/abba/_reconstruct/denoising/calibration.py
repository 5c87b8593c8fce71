"""Measures once for a whole run how strongly to regularize, and what noise the image will have."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._denoise.design import SLICE, Design, NoiseSpectrum, design_for
from abba._diagnose.neighbours import rows_are_related
from abba._diagnose.ray_noise import RayNoise, ViewFilter, measure_ray_noise
from abba._operators import projectors
from abba._operators.sampling import Sampling
from abba._reconstruct.denoising.levels import reference_region
from abba._reconstruct.denoising.miniature import Miniature
from abba._reconstruct.methods.choice import method_of
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.filtered import Filtered, exterior_of
from abba._reconstruct.methods.smoothing_weight import ALIASING
from abba._reconstruct.planning.plan import ImageNoise, Plan, Regularization
from abba._reconstruct.sources.source import Reader, Source
from abba._solvers.host import norm_of

_SHARPEST = 0.025  # the weight of the penalty where there is no noise
_FEWEST_STEPS = 2  # after one, a sharp image still has errors that are as large as faint noise
_GROUP = 4  # neighbouring rows; two such groups are read
_NUDGE = 3e-3  # of the data; so small a change leaves the solver's polynomial as it is
_SAMPLE_SLICES, _SAMPLE_SHIFT = 17, 4  # the noise of pixels that far apart is nearly independent
_ENOUGH_PIXELS, _MOST_SAMPLES = 2500, 4  # of a slice's noise
_WIRE_REACH = 5  # pixels


@dataclass(frozen=True)
class Calibration:
    """The task, with all that a worker needs for it."""

    plan: Plan
    sample: Array  # (views, rows, columns), spread over the scan's height
    readers: list[Reader]  # of the groups; none if the sample has all rows
    slices: int  # of the image

    @classmethod
    def of(cls, plan: Plan, source: Source) -> Calibration:
        rows = source.rows
        groups = [range(rows)]
        if rows > 2 * _GROUP:
            starts = (rows // 3 - _GROUP // 2, 2 * rows // 3 - _GROUP // 2 + 1)
            groups = [range(start, start + _GROUP) for start in starts]
        complete = source.sample.shape[1] == rows and source.binned_rows == 1
        readers = [] if complete else [source.reader(group) for group in groups]
        return cls(plan, source.sample, readers, source.slices)

    def solve(self) -> Plan:
        """The plan, with the regularization that all slices share and with their noise."""
        plan, method = self.plan, method_of(self.plan)
        assert isinstance(method, Filtered)
        geometry, sampling = plan.grid.geometry, Sampling(plan.grid.geometry)
        groups = [read().data for read in self.readers] or [self.sample]
        rows = np.concatenate(groups, axis=1)
        rays = measure_ray_noise(ViewFilter(sampling), groups)
        some_views = rows[:: len(rows) // 32 + 1]
        design = design_for(self.slices)
        if geometry.ndim == 2 and self.slices > 1:
            noise_power = float(rays.growth_at(some_views).mean()) * rays.power
            design = design if rows_are_related(groups, noise_power) else SLICE
        shared = method.estimate(plan, rows, None)
        if plan.settings.regparam == "auto" and rays.measured:
            shared = replace(shared, regparam=sharpened(shared.regparam, sampling, design))

        # A stack's heaviest row stands for it, as an empty one would say little.
        heaviest = int(np.argmax([norm_of(row) for row in some_views.swapaxes(0, 1)]))
        typical = self.sample if geometry.ndim == 3 else rows[:, heaviest, None]
        if exterior := exterior_of(plan, sampling):
            typical = exterior.removed_from(typical)
        response = _Response(plan, shared, rays, typical)
        sample, fbp_deviation = response.to_noise()
        if geometry.ndim == 2:
            shared = replace(shared, steps=response.steps)
            if design.depth > 1:
                sample = rays.correlated(_shifted_copies(sample), axis=0)
        spectrum = NoiseSpectrum.of(sample, design)
        noise = ImageNoise(rays, spectrum, sample, fbp_deviation, *response.to_wire())
        return replace(plan, shared=shared, noise=noise)


def sharpened(regparam: float, sampling: Sampling, design: Design) -> float:
    """The λ of an image that will be denoised, from that of a linear one.

    Its weight has a part that holds back aliasing, which stays, and a part for the noise.
    """
    for_noise = (regparam / sampling.unit_regparam) ** 2 - ALIASING
    return sampling.unit_regparam * math.sqrt(_SHARPEST + design.solver_share * for_noise)


class _Response:
    """How the solver's image changes with small changes of the data, on a miniature of the scan."""

    def __init__(self, whole: Plan, shared: Regularization, rays: RayNoise, rows: Array) -> None:
        miniature, method = Miniature(whole), method_of(whole)
        assert isinstance(method, Filtered) and whole.field is not None
        self._rays, self._grid, self._noise_scale = rays, miniature.plan.grid, miniature.noise_scale
        units = [Sampling(plan.grid.geometry).unit_regparam for plan in (whole, miniature.plan)]
        small = replace(shared, regparam=shared.regparam * units[1] / units[0])
        self._data = miniature.data(rows)
        if miniature.factor > 1:  # binning has averaged the scan's own noise away
            growth = rays.growth_at(miniature.factor * self._data)
            self._data += self._noise(seed=0) * np.sqrt(growth)
        self._solver = method.solver(replace(miniature.plan, shared=small))
        self._fbp = projectors(self._grid.geometry, "filtered", window="hann")[1]

        # The whole scan's rule for stopping decides, and its steps hold for the nudged data too.
        rule = method.regularizer_for(whole).penalty(shared, whole.field.support, weighted=False)
        own = self._solver.regularizer.penalty(small, self._solver.support, weighted=False)
        self._penalty = replace(own, auto_steps=rule.auto_steps, tol_factor=rule.tol_factor)
        steps = self._solved(self._data)[1] if self._data.any() else rule.auto_steps
        self.steps = max(steps, _FEWEST_STEPS)
        self._penalty = replace(self._penalty, fixed_steps=self.steps)
        self._image = self._solved(self._data)[0]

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
        solver = self._solver
        problem = Problem(solver.A, solver.B, data.astype(np.float32))
        result = solver.iterate(solver.A, solver.B, problem, self._penalty)
        return result.x[self._grid.crop].astype(float), result.iterations


def _shifted_copies(slices: Array) -> Array:
    """A deeper stack of independent noise, cut from a few slices at places that are apart."""
    shift = _SAMPLE_SHIFT if min(slices.shape[1:]) >= 6 * _SAMPLE_SHIFT else 1
    height, width = (size - 2 * shift for size in slices.shape[1:])
    copies = []
    for index in range(_SAMPLE_SLICES):
        y, x = (shift * at for at in divmod(index // len(slices) % 9, 3))
        copies.append(slices[index % len(slices), y : y + height, x : x + width])
    return np.array(copies)
