"""The denoiser's blocks and constants, for every back end. docs/denoising.md explains them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba import _core
from abba._checks import Array, Shape

_SIDE = 4  # of a block, in pixels
_SMOOTHING = 8  # the order of the third pass's binomial filter along y and x
_RESAMPLING = 4  # the pixels that halving and then doubling reach
_MOST_BLOCKS = 8192  # of a noise sample; their variances are then good to under 2%
_FLOOR = 1e-6  # of the mean variance, so that no gain is 0 / 0


@dataclass(frozen=True)
class Design:
    """The three passes, for blocks of one depth."""

    depth: int  # of a block, in slices
    threshold: float  # of the first pass, in deviations of a coefficient's noise
    caution: float  # the factor of the noise's variance in the second pass's Wiener gains
    restored: float  # the factor of the smoothed residual that the third pass gives back
    smoothing_z: int  # the order of the binomial filter that smooths it along z
    solver_share: float  # of the smoothing that the noise asks of a linear image; see `sharpened`

    @property
    def block(self) -> Shape:
        return self.depth, _SIDE, _SIDE

    @property
    def halo(self) -> int:
        """The slices on either side that a slice's result depends on."""
        return 2 * (self.depth - 1) + self.smoothing_z // 2

    @property
    def reach(self) -> int:
        """The pixels on either side, along y and x, that a pixel's result depends on."""
        return 2 * (_SIDE - 1) + _SMOOTHING // 2

    @property
    def taps(self) -> tuple[Array, Array]:
        """Those of the third pass: along z, with its factor, and along y and x."""
        return self.restored * _binomial(self.smoothing_z), _binomial(_SMOOTHING)


VOLUME = Design(4, threshold=3.5, caution=1.5, restored=1.45, smoothing_z=4, solver_share=0.08)
THIN = Design(2, threshold=3.4, caution=1.4, restored=1.2, smoothing_z=2, solver_share=0.2)
SLICE = Design(1, threshold=3.2, caution=1.2, restored=1.0, smoothing_z=0, solver_share=0.4)


def design_for(slices: int) -> Design:
    """That for a stack of this many related slices."""
    return next(design for design in (VOLUME, THIN, SLICE) if design.depth <= slices)


def _binomial(order: int) -> Array:
    return np.array([math.comb(order, k) / 2**order for k in range(order + 1)])


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The variance of the noise in each DCT coefficient of a design's blocks."""

    design: Design
    deviation: float  # of a pixel. The variances are in units of its square.
    variances: Array  # shaped like a block
    coarser: NoiseSpectrum | None = None  # of the halved slices, if those are denoised too

    @classmethod
    def of(cls, sample: Array, design: Design, scales: int = 1) -> NoiseSpectrum:
        """Measure (slices, y, x) of pure noise, at as many of these scales as hold a block."""
        deviation = math.sqrt(np.mean(np.square(sample, dtype=float)))
        unit = sample.astype(float) / (deviation or 1)
        coarser = None
        if scales > 1 and min(sample.shape[1:]) >= 2 * _SIDE:
            coarser = cls.of(_core.halve(list(sample.astype(np.float32))), design, scales - 1)
        return cls(design, deviation, _variances(unit, design.block), coarser)

    @property
    def scales(self) -> int:
        """The number of sizes at which an image is denoised."""
        return 1 if self.coarser is None else 1 + self.coarser.scales

    @property
    def reach(self) -> int:
        """The pixels on either side, along y and x, that a pixel's result depends on."""
        own = self.design.reach
        return own if self.coarser is None else max(own, 2 * self.coarser.reach) + _RESAMPLING

    def times(self, strength: float) -> NoiseSpectrum:
        """The spectrum of a noise that is so many times as large."""
        coarser = self.coarser and self.coarser.times(strength)
        return replace(self, deviation=strength * self.deviation, coarser=coarser)


def _variances(sample: Array, block: Shape) -> Array:
    from scipy import fft

    blocks = np.lib.stride_tricks.sliding_window_view(sample, block)
    count = math.prod(blocks.shape[:3])
    some = np.random.default_rng(0).choice(count, min(count, _MOST_BLOCKS), replace=False)
    chosen = blocks[np.unravel_index(np.sort(some), blocks.shape[:3])]
    coefficients = fft.dctn(chosen, axes=(1, 2, 3), norm="ortho")
    return np.asarray(np.mean(coefficients**2, axis=0) + _FLOOR)
