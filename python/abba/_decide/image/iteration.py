"""Gives the iteration for few views its strengths on a part of the scan, and measures its image."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._decide.image.part import Part
from abba._denoise.design import Design, NoiseSpectrum
from abba._operators.blocks import Batch
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import RayNoise
from abba._reconstruct.denoising.grains import FAINT, Grains
from abba._reconstruct.denoising.levels import reference_region
from abba._reconstruct.denoising.quality import NUDGE, full_width, wires_in
from abba._reconstruct.denoising.response import WIRE_REACH
from abba._reconstruct.methods.few_views import FewViewSolver
from abba._reconstruct.planning.candidates import Iterated, lacks_a_wedge
from abba._reconstruct.planning.decided import Iteration, Quality, Regularization

_STEPS_FOR_A_WEDGE = 60
_FEWEST_STEPS, _MOST_STEPS = 8, 80


@dataclass(frozen=True, eq=False)
class Disturbance:
    """All that the iteration must remove from the data."""

    rays: RayNoise
    deviation: float  # of a datum, with the detail that is too fine for the grid
    design: Design
    scales: int
    strength: float  # the user's factor of it all


def steps_for(sampling: Sampling, noisiness: float) -> int:
    """The iteration's steps. The less of the spectrum the views fill, the more it needs.

    A `noisiness` above 1 calls for fewer, as the noise hides what the later ones would find.
    """
    steps = min(6 + 8 / sampling.filled, _MOST_STEPS)
    steps = max(steps, _STEPS_FOR_A_WEDGE) if lacks_a_wedge(sampling) else steps
    return max(int(steps / math.sqrt(max(noisiness, 1))), _FEWEST_STEPS)


class IteratedPart:
    """Runs the candidates that iterate on one part of the scan."""

    def __init__(self, part: Part, shared: Regularization, noise: Disturbance, steps: int) -> None:
        self._part, self._shared, self._noise, self._steps = part, shared, noise, steps
        self._solver = FewViewSolver(part.plan)
        # Off the circle, the object moves across the rows, and their differences hold it too.
        self._is_circular = self._solver.regularizer.sampling.is_circular
        self._region = reference_region(part.plan.grid.geometry)
        self._spectrum = NoiseSpectrum.of(self._noise_of_a_step(), noise.design, noise.scales)

    def _ray_noise(self, seed: int) -> Array:
        data, rays = self._part.data, self._noise.rays
        return np.asarray(rays.sample(data.shape, seed) * np.sqrt(rays.growth_at(data)))

    def _noise_of_a_step(self) -> Array:
        """A (slices, y, x) sample of what F makes of the rays' noise and of the fine detail."""
        part, noise = self._part, self._ray_noise(seed=0)
        missing = max(self._noise.deviation**2 - float(np.mean(noise**2)), 0)
        noise += math.sqrt(missing) * np.random.default_rng(1).standard_normal(noise.shape)
        noise = part.by_problem(noise.astype(np.float32))
        image = Batch(self._solver.B, len(noise))(noise.reshape(-1))
        image = image.reshape(-1, *self._solver.support.shape[-2:])
        return np.asarray(image[(slice(part.slices.start, part.slices.stop), *self._region)])

    def iteration(self, candidate: Iterated, window: int = 0) -> Iteration:
        """The decisions that carry out this candidate with these views."""
        spectrum, shared = self._spectrum.times(self._noise.strength), self._shared
        return Iteration(
            steps=self._steps,
            flattening=candidate.flattening * spectrum.deviation,
            spectrum=spectrum.times(candidate.shrinking),
            nonneg=candidate.nonneg,
            pixel_value=shared.pixel_value,
            noise_deviation=self._noise.rays.deviation,
            full_weight=shared.full_weight,
            window=window,
            is_noise_measured=self._noise.rays.measured and self._is_circular,
        )

    def image(self, candidate: Iterated, change: Array | float = 0.0) -> Array:
        """The candidate's (slices, y, x) image of the part's data, or of those with a change."""
        problems = self._part.problems(self._solver.A, self._solver.B, change)
        return np.asarray(self._solver.together(problems, self.iteration(candidate)).x)

    def quality(self, candidate: Iterated, image: Array) -> Quality:
        """The figures of the candidate, whose `image` is known, from solves of disturbed data."""
        part, region = self._part, self._region
        judged = (slice(part.judged.start, part.judged.stop), *region)
        middle = part.slices[len(part.slices) // 2]

        def deviation(noise: Array) -> float:
            """The deviation of this noise of an image, as it would be with all views."""
            return math.sqrt(part.share * np.mean(np.square(noise[judged], dtype=float)))

        def data_of(feature: Array) -> Array:
            whole = np.zeros(image.shape, np.float32)
            whole[(..., *region)] = feature
            return part.projected(whole)

        def change(of_data: Array) -> Array:
            return np.asarray(self.image(candidate, of_data) - image)

        noise = self._ray_noise(seed=2)
        fbp_noise = deviation(part.by_fbp(noise))

        shown = image[(..., *region)]
        wires, windows = wires_in(shown.shape[1:], np.pad([[1.0]], WIRE_REACH))
        contrast = math.sqrt(np.mean(np.square(shown[middle], dtype=float))) or 1.0
        of_wires = data_of(contrast * wires)

        def width(response: Array) -> float:
            return full_width(np.mean([response[middle][region][each] for each in windows], axis=0))

        grains = Grains(shown.shape, middle, flat=self._noise.design.depth == 1)
        peak = max(FAINT * fbp_noise, self._spectrum.deviation) or contrast
        dimmed_below = None
        if grains.fit:
            dimmed_below = grains.dimmed_below(
                change(data_of(peak * grains.image))[middle][region] / peak
            )
        return Quality(
            noise=deviation(change(NUDGE * noise)) / NUDGE,
            fbp_noise=fbp_noise,
            resolution=width(change(of_wires)),
            fbp_resolution=width(part.by_fbp(of_wires)),
            dimmed_below=dimmed_below,
        )
