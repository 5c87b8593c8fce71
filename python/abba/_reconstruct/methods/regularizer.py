"""How a method with a filtered back projector F regularizes, and how strongly."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._operators.sampling import Sampling
from abba._per_row.spectra import NoiseGauge, Spectra
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.settings import Settings
from abba._solvers.host import norm_of
from abba._solvers.penalty import Penalty

_WIDE_CONE = math.radians(5)  # from this half angle on, a circle leaves much of the volume open
_COUPLED = 0.5  # of a single frame's weight, once its neighbours in time help to hold noise down
_CHORD = 1.85  # a typical datum over a typical pixel, in radii of the image


@dataclass(frozen=True)
class Regularizer(ABC):
    """It maps `regparam`, which is in the units of the paper's methods, to its solver's own."""

    sampling: Sampling
    open_ended: bool  # the data leave a wedge of the spectrum, or a part of the image, open

    def window(self, fraction: Array) -> Array:
        """F's window, by the frequency as a fraction of Nyquist's."""
        return self.sampling.window(fraction)

    @abstractmethod
    def automatic_regparam(self, spectra: Spectra, pixel_value: float) -> float: ...

    @abstractmethod
    def penalty(self, chosen: Regularization, support: Array, weighted: bool) -> Penalty:
        """What the solver is given. `weighted` says that the rays' weights differ."""

    @property
    def cone_slowdown(self) -> float:
        """The factor by which a wide cone's progress understates the distance to the solution."""
        return 1 + (self.sampling.cone_angle / _WIDE_CONE) ** 2


class Estimator:
    """Chooses the regularization from the data's spectra. It makes no projection."""

    def __init__(self, regularizer: Regularizer, settings: Settings, rows: int) -> None:
        self._regularizer, self._settings = regularizer, settings
        self._gauge = NoiseGauge(regularizer.sampling, rows)

    def estimate(
        self, b: Array, weights: Array | None, size: int, binned: int = 1
    ) -> Regularization:
        """From `rows` rows of data that have `size` values in all, before rows are `binned`."""
        settings, sampling = self._settings, self._regularizer.sampling
        full_weight = 1.0 if weights is None else _weight_within_object(b, weights)
        spectra = self._gauge.measure(b, capped(weights, full_weight)).scaled(binned**-0.5)
        if settings.noise_norm and settings.has_prior and spectra.deviation:
            deviation = settings.noise_norm / math.sqrt(size)
            spectra = replace(spectra.scaled(deviation / spectra.deviation), roughness=deviation)
        pixel_value = norm_of(b) / (math.sqrt(b.size) * _CHORD * sampling.extent) / sampling.pixel
        regparam = settings.regparam
        if not isinstance(regparam, float):
            regparam = self._regularizer.automatic_regparam(spectra, pixel_value)
            if settings.coupling and not callable(settings.prior):
                regparam *= _COUPLED
            if settings.is_constrained and settings.prior == "tv":
                regparam *= min(sampling.arc / math.pi, 1)  # the constraints fill a missing wedge
        return Regularization(regparam, spectra.deviation, pixel_value, full_weight)


def _weight_within_object(b: Array, weights: Array) -> float:
    """The mean weight of the rays, each counted by its attenuation."""
    shadow = np.maximum(b, 0) * (weights > 0)
    mass = shadow.sum(dtype=float)
    return float(np.sum(shadow * weights, dtype=float) / mass if mass else weights.max())


def capped(weights: Array | None, full_weight: float) -> Array | None:
    """The weights as shares of `full_weight`, and at most 1, so that F A stays near the identity.

    What the few better rays would add is worth less than the steps that they would cost.
    """
    return None if weights is None else np.minimum(weights / (full_weight or 1), 1)
