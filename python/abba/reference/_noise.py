"""The automatic rule. docs/method.md derives it."""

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

    def update(self, data: Tikhonov, probe: Tikhonov) -> None:
        def ratio(lam: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(
                    (norm(data.residuals(lam), axis=1) / norm(probe.residuals(lam), axis=1)) ** 2
                )

        self.unfit = min(ratio(np.array([argmin(ratio, *data.wide)]))[0], self.unfit_past)
        self.variance = float(self.blend(np.array(1 / 6)))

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

    def choose(self, data: Tikhonov, probe: Tikhonov) -> float:
        if probe.sigma[-1] > 0.1 * probe.sigma[0] and abs(probe.c[-1]) < 0.1 * probe.space.beta:
            return 0.0  # a well-conditioned system that fits everything
        return largest_with_nonpositive(lambda lam: self.excess(data, probe, lam), *data.wide)
