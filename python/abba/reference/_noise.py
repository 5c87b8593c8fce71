"""The automatic rule. docs/method.md explains it."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba.reference._rules import Tikhonov, argmin, largest_with_nonpositive


def random_signs(count: int) -> Array:
    """±1 by the top bit of SplitMix64, as in the core."""
    bits = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.where(bits >> np.uint64(63), -1.0, 1.0)


class NoiseModel:
    """Estimates the variance of one datum from the data's run and the probe's run on z."""

    def __init__(self, b: Array, roots: Array, view_length: int) -> None:
        """`b` has been multiplied by the `roots` of the rays' weights."""
        self.z = random_signs(b.size) * (roots > 0)
        self.rays = np.count_nonzero(roots)
        deviations = 1 / np.where(roots > 0, roots, np.nan).reshape(-1, view_length)
        differences = np.diff(b.reshape(-1, view_length) * deviations, 4)
        runs = differences.shape[1]
        variances = sum(
            (tap * deviations[:, at : at + runs]) ** 2 for at, tap in enumerate((1, 4, 6, 4, 1))
        )
        ratios = (differences**2 / variances)[np.isfinite(differences)]
        self.rough = ratios.mean() if ratios.size else 0.0
        self.unfit = self.unfit_past = np.inf
        self.variance = 0.0

    def restart(self) -> None:
        self.unfit_past = self.unfit

    def update(self, data: Tikhonov, probe: Tikhonov, least: float) -> None:
        """No λ below `least` is consulted."""

        def doubt(lam: Array) -> Array:
            return np.asarray(1 + 1.5 / np.sqrt(self.unfitted(probe, lam)))

        def bound(lam: Array) -> Array:
            misfit = norm(data.residuals(lam), axis=1) ** 2
            return np.asarray(misfit / self.unfitted(probe, lam) * doubt(lam))

        self.range = (max(data.wide[0], 1e-12 * data.sigma[0]), data.wide[1])
        best = np.array([argmin(bound, float(np.clip(least, *self.range)), self.range[1])])
        self.upper = bound(best)[0]
        self.unfit = min(self.upper / doubt(best)[0], self.unfit_past)
        self.variance = float(self.blend(np.array(1 / 6)))

    def unfitted(self, probe: Tikhonov, lam: Array) -> Array:
        residuals = probe.residuals(lam)
        return np.asarray(np.minimum(norm(residuals, axis=1) ** 2, residuals @ self.z).clip(1e-100))

    def blend(self, absorbed: Array) -> Array:
        """The variance to allow for, if the reconstruction fits this share of any noise."""
        base, excess = self.unfit, max(self.rough - self.unfit, 0)
        if not 0 < base < np.inf:
            return 0 * absorbed
        return np.asarray(
            1.01 * base + (0.2 + 0.3 * absorbed) * excess / (1 + (excess / (20 * base)) ** 2)
        )

    def excess(self, data: Tikhonov, probe: Tikhonov, lam: Array) -> Array:
        """‖b - A x‖² - variance · (m - trace), with m - trace = z·(z - A x(z))."""
        left = probe.residuals(lam) @ self.z
        return np.asarray(
            norm(data.residuals(lam), axis=1) ** 2 - self.blend(1 - left / self.rays) * left
        )

    def choose(self, data: Tikhonov, probe: Tikhonov, power: int) -> float:
        """The singular values of H are those of A to this `power`."""
        if probe.sigma[-1] > 0.1 * probe.sigma[0] and abs(probe.c[-1]) < 0.1 * probe.space.beta:
            return 0.0  # a well-conditioned system that fits everything
        lam = largest_with_nonpositive(lambda lam: self.excess(data, probe, lam), *self.range)
        low = max(lam, self.range[0])
        if not self.upper > 0 or self.rays - self.unfitted(probe, np.array([low]))[0] > 500:
            return lam

        def risk(lam: Array) -> Array:
            count = self.unfitted(probe, lam)
            fitted, misfit = (
                np.maximum(self.rays - count, 0),
                norm(data.residuals(lam), axis=1) ** 2,
            )
            chance = 3 * fitted / (1 + fitted / 100) - 5 / power * np.log(lam)
            return np.asarray(misfit / self.upper - count + chance)

        safe = argmin(risk, low, self.range[1])
        return safe if safe > 1.001 * low else lam
