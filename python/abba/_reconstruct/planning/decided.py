"""All that is decided about an image, as plain values. A record holds them by these names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from abba._denoise.design import NoiseSpectrum
from abba._per_row.ray_noise import RayNoise
from abba._reconstruct.planning.grid import Field
from abba._reconstruct.planning.mask import Mask
from abba._solvers.result import Trial

# The edition of what each slice decides for itself in `_per_row`, and of the methods' constants.
EDITION = 1


@dataclass(frozen=True)
class Regularization:
    """λ or a prior's weight, and what the filtered methods measured to choose it."""

    regparam: float
    noise_deviation: float = 0.0  # of one datum
    pixel_value: float = 0.0  # a typical one
    full_weight: float = 1.0  # rays with at least this weight count fully
    steps: int | None = None  # that every slice takes, in place of the automatic stop
    one_step: bool = False  # whether one filtered back projection stands in for those steps
    # After that, a cone takes steps on a coarse copy that has at least so many pixels across.
    coarse_pixels: int = 80
    coarse_steps: int = 14


@dataclass(frozen=True, eq=False)
class ImageNoise:
    """What the denoiser knows of the noise, at a level of 1: that of rays through air."""

    rays: RayNoise
    spectrum: NoiseSpectrum  # with the denoiser's blocks and constants
    strength: float  # the factor of that noise that the denoiser is told
    steps: int  # of the solves by which the spectrum was measured


@dataclass(frozen=True)
class Quality:
    """The noise and the resolution of an image. Results, journals and reports hold these."""

    noise: float  # the deviation of a pixel from scan to scan
    fbp_noise: float  # the same for FBP with the Hann window
    resolution: float  # the full width at half maximum of a thin wire's image, in pixels
    fbp_resolution: float
    dimmed_below: float | None = None  # the width in pixels below which faint grains lose contrast


@dataclass(frozen=True, eq=False)
class Iteration:
    """The iteration for few views, which takes the place of FA-GMRES and of the denoising."""

    steps: int
    flattening: float  # the weight of total variation, in the image's units
    spectrum: NoiseSpectrum  # of the noise, as the denoiser is told it
    nonneg: bool
    pixel_value: float  # a typical one
    noise_deviation: float  # of a ray through air
    full_weight: float  # rays with at least this weight count fully
    window: int  # the slices of a stack that are kept from one solve
    is_noise_measured: bool  # otherwise it is a guess, and so are the figures of its `quality`
    quality: Quality | None = None  # as it was measured on a part of the scan


@dataclass(frozen=True, eq=False)
class ImageDecisions:
    """With the scan's sinogram and its geometry, these give the image."""

    settings: dict[str, Any]  # each as it was chosen, with the division into slabs and cycles
    field: Field | None
    peak: float | None  # of the sampled rows, if they fit the grid; other rows are then checked
    shared: Regularization | None  # by all slices, unless each chooses its own
    noise: ImageNoise | None  # if the image is denoised
    edition: int = EDITION
    mask: Mask | None = None  # the user's support
    iteration: Iteration | None = None
    trials: tuple[Trial, ...] = ()  # by which the image was chosen
