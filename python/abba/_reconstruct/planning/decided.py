"""All that is decided about an image, as plain values. A record holds them by these names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from abba._denoise.design import NoiseSpectrum
from abba._per_row.ray_noise import RayNoise
from abba._reconstruct.planning.grid import Field
from abba._reconstruct.planning.mask import Mask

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


@dataclass(frozen=True, eq=False)
class ImageNoise:
    """What the denoiser knows of the noise, at a level of 1: that of rays through air."""

    rays: RayNoise
    spectrum: NoiseSpectrum  # with the denoiser's blocks and constants
    strength: float  # the factor of that noise that the denoiser is told
    steps: int  # of the solves by which the spectrum was measured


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
