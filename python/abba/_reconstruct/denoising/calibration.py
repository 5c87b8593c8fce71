"""Measures once for a whole run how strongly to regularize, and what noise the image will have."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._denoise.design import SLICE, Design, NoiseSpectrum, design_for
from abba._diagnose.noise.rays import measure_ray_noise
from abba._diagnose.noise.related_rows import rows_are_related
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import ViewFilter
from abba._reconstruct.denoising.response import Response
from abba._reconstruct.methods.choice import method_of
from abba._reconstruct.methods.filtered import Filtered, exterior_of
from abba._reconstruct.methods.smoothing_weight import ALIASING
from abba._reconstruct.planning.plan import ImageNoise, Plan
from abba._reconstruct.sources.source import Reader, Source
from abba._solvers.host import norm_of

_SHARPEST = 0.025  # the weight of the penalty where there is no noise
_GROUP = 4  # neighbouring rows; two such groups are read
_SAMPLE_SLICES, _SAMPLE_SHIFT = 17, 4  # the noise of pixels that far apart is nearly independent


@dataclass(frozen=True)
class Calibration:
    """The task, with all that a worker needs for it."""

    plan: Plan
    sample: Array  # (views, rows, columns), spread over the scan's height
    readers: list[Reader]  # of the groups; none if the sample has all rows
    slices: int  # of the image
    smoothed: bool  # as in `Source`

    @classmethod
    def of(cls, plan: Plan, source: Source) -> Calibration:
        rows = source.rows
        groups = [range(rows)]
        if rows > 2 * _GROUP:
            starts = (rows // 3 - _GROUP // 2, 2 * rows // 3 - _GROUP // 2 + 1)
            groups = [range(start, start + _GROUP) for start in starts]
        complete = source.sample.shape[1] == rows and source.binned_rows == 1
        complete &= not source.smoothed
        readers = [] if complete else [source.reader(group) for group in groups]
        return cls(plan, source.sample, readers, source.slices, source.smoothed)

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
        response = Response(plan, shared, rays, typical, self.smoothed)
        shared = replace(shared, one_step=response.one_step)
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


def _shifted_copies(slices: Array) -> Array:
    """A deeper stack of independent noise, cut from a few slices at places that are apart."""
    shift = _SAMPLE_SHIFT if min(slices.shape[1:]) >= 6 * _SAMPLE_SHIFT else 1
    height, width = (size - 2 * shift for size in slices.shape[1:])
    copies = []
    for index in range(_SAMPLE_SLICES):
        y, x = (shift * at for at in divmod(index // len(slices) % 9, 3))
        copies.append(slices[index % len(slices), y : y + height, x : x + width])
    return np.array(copies)
