"""The penalties of the methods with a filtered back projector: F's window, and their weights.

Each maps `regparam`, which is in the units of the paper's methods, to its solver's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from abba._checks import Array
from abba._diagnose.noise import Spectra
from abba._operators.sampling import Sampling
from abba._reconstruct.settings import Settings
from abba._reconstruct.weight import best_weight
from abba._solvers.denoiser import Denoise
from abba._solvers.proximal import Proximal
from abba._solvers.smoothing import Smoothing

_WIDE_CONE = math.radians(5)  # from this half angle on, a circle leaves much of the volume open
_TYPICAL = 1.2  # radians per pixel; a prior's weight keeps its effect at this frequency
_KNEE = 1.0  # above this frequency, TV's F weights the data as plain back projection does
_FINE_DETAIL = 0.35  # of the data's roughness beyond their noise; it harms an image as noise does
_ROUNDING = 0.02  # of a typical pixel; TV treats smaller gradients as quadratic
_NOISY = 0.15  # with a larger linear weight, the detail that survives is coarser than a pixel
_STREAKS = 0.05  # of a typical pixel: what a denoiser has to remove if the views fill no frequency


@dataclass(frozen=True)
class Judgement:
    regparam: float
    deviation: float  # of the noise in a datum
    level: float  # of a typical pixel
    full_weight: float = 1.0  # rays with at least this weight count fully


class Penalty(Protocol):
    def window(self, fraction: Array) -> Array: ...

    def regparam(self, spectra: Spectra, level: float) -> float: ...

    def shaping(self, judgement: Judgement, support: Array, weighted: bool) -> Smoothing | Proximal:
        """`weighted` says that the rays' weights differ."""


def penalty_for(settings: Settings, sampling: Sampling, beyond_view: bool) -> Penalty:
    open_ended = sampling.arc < 0.98 * np.pi or beyond_view
    if settings.method == "fa":
        return Linear(sampling, open_ended)
    if callable(settings.prior):
        return Denoising(sampling, open_ended, settings.prior)
    return (TotalVariation if settings.prior else Quadratic)(sampling, open_ended)


@dataclass(frozen=True)
class Linear:
    """That of FA-GMRES."""

    sampling: Sampling
    open_ended: bool  # the data leave a wedge of the spectrum, or a part of the image, open

    def window(self, fraction: Array) -> Array:
        return self.sampling.window(fraction)

    def regparam(self, spectra: Spectra, level: float) -> float:
        return self.sampling.unit_regparam * math.sqrt(best_weight(spectra, self.sampling))

    def shaping(self, judgement: Judgement, support: Array, weighted: bool) -> Smoothing:
        sampling = self.sampling
        # Where the data leave a part of the image open, the residual says less about the error.
        rigour = min(max(sampling.filled / 3, 0.3), 1.0) / _width(sampling)
        # With few views of a large image, the work on its vectors rivals the projections.
        large = math.prod(support.shape[-2:]) > 512**2
        patience = min(max(2 + len(sampling.orbit.angles) // 15, 3), 10) if large else 10
        return Smoothing(
            min(judgement.regparam / sampling.unit_regparam, 1e8) ** 2,
            judgement.regparam,
            support,
            sampling.axis_weights,
            sampling.gain,
            0.03 if self.open_ended else rigour * (0.1 if weighted else 1),
            patience * (2 if weighted else 1),
        )


@dataclass(frozen=True)
class Quadratic:
    """The squared gradient, which goes with non-negativity alone."""

    sampling: Sampling
    open_ended: bool

    def window(self, fraction: Array) -> Array:
        return self.sampling.window(fraction)

    def regparam(self, spectra: Spectra, level: float) -> float:
        return best_weight(spectra, self.sampling) * self._unit

    def shaping(self, judgement: Judgement, support: Array, weighted: bool) -> Proximal:
        # Where the data leave much open, the image creeps towards its limit.
        rigour = (1 - 0.6 * self.sampling.unfilled) / _width(self.sampling)
        rigour *= 0.4 if self.open_ended or weighted else 1
        return Proximal(judgement.regparam, support, judgement.regparam / self._unit, rigour=rigour)

    @property
    def _unit(self) -> float:
        """Plain back projection over F."""
        gain = self.window(np.array(_TYPICAL * self.sampling.column / np.pi))
        return float(self.sampling.strength / (_TYPICAL * max(float(gain), 1e-3)))


class TotalVariation(Quadratic):
    def window(self, fraction: Array) -> Array:
        knee = min(0.8 * self.sampling.filled, _KNEE)
        return np.asarray((1 + (np.pi * fraction / (self.sampling.column * knee)) ** 4) ** -0.25)

    def regparam(self, spectra: Spectra, level: float) -> float:
        """1.15 times the noise once it is back projected, as with the paper's methods."""
        sampling, deviation = self.sampling, _harmful(spectra, self.sampling)
        coarseness = max(best_weight(spectra, sampling) / _NOISY, 1) ** 0.2
        return float(1.15 * deviation * sampling.back_projected_noise * coarseness)

    def shaping(self, judgement: Judgement, support: Array, weighted: bool) -> Proximal:
        linear = super().shaping(judgement, support, weighted)
        radius = linear.stiffness
        return replace(linear, radius=radius, stiffness=radius / (_ROUNDING * judgement.level or 1))


@dataclass(frozen=True)
class Denoising:
    """Its `regparam` is sigma."""

    sampling: Sampling
    open_ended: bool
    denoise: Denoise

    def window(self, fraction: Array) -> Array:
        return self.sampling.window(fraction)

    def regparam(self, spectra: Spectra, level: float) -> float:
        """The deviation of the noise in F b, with an allowance for streaks."""
        sampling, frequency = self.sampling, spectra.frequency
        response = frequency / (2 * np.pi * sampling.pixel)
        response *= self.window(frequency * sampling.column / np.pi)
        power = np.sum(spectra.share * spectra.noise * response**2 * sampling.back_blur(frequency))
        noise = math.sqrt(power * sampling.arc / sampling.density)
        noise *= _harmful(spectra, sampling) / (spectra.deviation or 1)
        return 1.1 * math.hypot(noise, _STREAKS * level * sampling.unfilled)

    def shaping(self, judgement: Judgement, support: Array, weighted: bool) -> Proximal:
        # A denoiser need not be a contraction, so the iteration need not settle. On a dense scan,
        # more steps would only bring back the aliasing that F's window holds down.
        slow = weighted or self.open_ended
        patience = 20 if slow else round(2 + 14 * self.sampling.unfilled)
        return Proximal(
            judgement.regparam, support, denoise=self.denoise, momentum=slow, patience=patience
        )


def _harmful(spectra: Spectra, sampling: Sampling) -> float:
    """The deviation of a datum's noise, with that of detail too fine for the grid."""
    variance, share = spectra.deviation**2, _FINE_DETAIL * min(sampling.filled / 2, 1)
    deviation = math.sqrt(variance + share * max(spectra.roughness**2 - variance, 0))
    if sampling.filled < 1:  # edges then pass for noise, except in a median
        return min(deviation, max(2 * spectra.median_roughness, 0.3 * deviation))
    return deviation


def _width(sampling: Sampling) -> float:
    return 1 + (sampling.cone_angle / _WIDE_CONE) ** 2
