"""FISTA with a filtered back projector, the default with a prior: x ← prox(x + F (b - A x))."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._operators.sampling import Sampling
from abba._per_row.spectra import NoiseGauge, Spectra
from abba._reconstruct.methods.contract import proximal_feature, refusal_of_L
from abba._reconstruct.methods.filtered import Filtered, in_words, obstacles
from abba._reconstruct.methods.regularizer import Regularizer
from abba._reconstruct.methods.smoothing_weight import best_weight
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
from abba._solvers.algorithms import FISTA
from abba._solvers.denoiser import Denoise
from abba._solvers.penalty import FISTA_STEPS, Penalty
from abba._solvers.stage import Proximal

_TYPICAL = 1.2  # radians per pixel; a prior's weight keeps its effect at this frequency
_KNEE = 1.0  # above this frequency, TV's F weights the data as plain back projection does
_FINE_DETAIL = 0.35  # of the data's roughness beyond their noise; it harms an image as noise does
ROUNDING = 0.02  # of a typical pixel; TV treats smaller gradients as quadratic
_NOISY = 0.15  # with a larger linear weight, the detail that survives is coarser than a pixel
_STREAKS = 0.05  # of a typical pixel: what a denoiser has to remove if the views fill no frequency


class Fista(Filtered):
    name, title = "fista", "FISTA"
    needs = Needs(
        FISTA, back="filtered", within_view=True, gains_from_counts=True, couples_frames=True
    )

    def objection(self, request: Request) -> str | None:
        if not (found := obstacles(request)):
            return None
        obstacle = in_words(found[0], request.settings)
        if feature := proximal_feature(request):  # no other method could serve either
            return f"{feature} cannot be used with {obstacle}"
        return self.refusal(obstacle) if request.L is None else refusal_of_L(self)

    def ignored_options(self, settings: Settings) -> set[str]:
        return super().ignored_options(settings) | {"restart"}

    def regularizer(self, settings: Settings, sampling: Sampling, open_ended: bool) -> Regularizer:
        if callable(settings.prior):
            return Denoising(sampling, open_ended, settings.prior)
        return (TotalVariation if settings.prior else Quadratic)(sampling, open_ended)


class Quadratic(Regularizer):
    """The squared gradient, which goes with non-negativity alone."""

    def automatic_regparam(self, spectra: Spectra, pixel_value: float) -> float:
        return best_weight(spectra, self.sampling) * self._unit

    def penalty(self, chosen: Regularization, support: Array, weighted: bool) -> Penalty:
        # Where the data leave much open, the image creeps towards its limit.
        tol_factor = (1 - 0.6 * self.sampling.unfilled) / self.cone_slowdown
        tol_factor *= 0.4 if self.open_ended or weighted else 1
        term = Proximal(stiffness=chosen.regparam / self._unit)
        return Penalty(term, chosen.regparam, support, FISTA_STEPS, tol_factor)

    @property
    def _unit(self) -> float:
        """The gain of plain back projection over that of F."""
        gain = self.window(np.array(_TYPICAL * self.sampling.column / np.pi))
        return float(self.sampling.strength / (_TYPICAL * max(float(gain), 1e-3)))


class TotalVariation(Quadratic):
    def window(self, fraction: Array) -> Array:
        knee = min(0.8 * self.sampling.filled, _KNEE)
        return np.asarray((1 + (np.pi * fraction / (self.sampling.column * knee)) ** 4) ** -0.25)

    def automatic_regparam(self, spectra: Spectra, pixel_value: float) -> float:
        """1.15 times the noise once it is back projected, as with the paper's methods."""
        sampling, deviation = self.sampling, _harmful(spectra, self.sampling)
        coarseness = max(best_weight(spectra, sampling) / _NOISY, 1) ** 0.2
        return float(1.15 * deviation * sampling.back_projected_noise * coarseness)

    def penalty(self, chosen: Regularization, support: Array, weighted: bool) -> Penalty:
        radius = chosen.regparam / self._unit
        term = Proximal(radius / (ROUNDING * chosen.pixel_value or 1), radius)
        return replace(super().penalty(chosen, support, weighted), term=term)


@dataclass(frozen=True)
class Denoising(Regularizer):
    """A user's denoiser. Its `regparam` is sigma."""

    denoise: Denoise

    def automatic_regparam(self, spectra: Spectra, pixel_value: float) -> float:
        """The deviation of the noise in F b, with an allowance for streaks."""
        sampling, frequency = self.sampling, spectra.frequency
        response = frequency / (2 * np.pi * sampling.pixel)
        response *= self.window(frequency * sampling.column / np.pi)
        power = np.sum(spectra.share * spectra.noise * response**2 * sampling.back_blur(frequency))
        noise = math.sqrt(power * sampling.arc / sampling.density)
        noise *= _harmful(spectra, sampling) / (spectra.deviation or 1)
        return 1.1 * math.hypot(noise, _STREAKS * pixel_value * sampling.unfilled)

    def penalty(self, chosen: Regularization, support: Array, weighted: bool) -> Penalty:
        # A denoiser need not be a contraction, so the iteration need not settle. On a dense scan,
        # more steps would only bring back the aliasing that F's window holds down.
        slow = weighted or self.open_ended
        steps = 20 if slow else round(2 + 14 * self.sampling.unfilled)
        return Penalty(
            Proximal(momentum=slow), chosen.regparam, support, steps, denoise=self.denoise
        )


def harmful_deviation(sampling: Sampling, rows: Array) -> float:
    """The deviation of the noise and the fine detail in these (views, rows, columns)."""
    return _harmful(NoiseGauge(sampling, rows.shape[1]).measure(rows), sampling)


def _harmful(spectra: Spectra, sampling: Sampling) -> float:
    """The deviation of a datum's noise, with that of detail too fine for the grid."""
    variance, share = spectra.deviation**2, _FINE_DETAIL * min(sampling.filled / 2, 1)
    deviation = math.sqrt(variance + share * max(spectra.roughness**2 - variance, 0))
    if sampling.filled < 1:  # edges then pass for noise, except in a median
        return min(deviation, max(2 * spectra.median_roughness, 0.3 * deviation))
    return deviation
