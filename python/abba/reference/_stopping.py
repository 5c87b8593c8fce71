"""The stopping rules."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.algorithms import REWEIGHTED
from abba._solvers.stage import Stage


def ncp(residual: Array, view_length: int) -> tuple[float, bool]:
    """The cumulative periodogram's distance from white noise's line, and if it is in its band."""
    length = min(view_length, 1024) if view_length == residual.size else view_length
    views = residual[: residual.size // length * length].reshape(-1, length)
    power = np.mean(abs(np.fft.rfft(views)[:, 1:]) ** 2, axis=0)
    if not power.any():
        return 0.0, power.size > 1
    gap = np.cumsum(power) / power.sum() - np.arange(1, power.size + 1) / power.size
    return float(norm(gap)), power.size > 1 and abs(gap).max() <= 1.36 / np.sqrt(
        power.size * len(views)
    )


def stalled(H: Array, lam: float) -> bool:
    """Whether H is so nearly singular, despite λ, that the last step gained only rounding error."""
    epsilon = np.finfo(float).eps
    Q, R = np.linalg.qr(H, mode="complete")
    gained, left = abs(Q[0, -2:])
    if left**2 < 1e3 * epsilon or not np.diag(R).all():
        return False
    inverse = norm(np.linalg.inv(R[:-1])[:, -1])
    condition = inverse * abs(np.append(np.diag(R), R[:, -1])).max()
    return bool(
        condition > 0.1 / np.sqrt(epsilon)
        and inverse * lam < 1
        and gained / np.hypot(gained, left) < max(2 * np.sqrt(epsilon), epsilon * condition)
    )


class Stopping:
    def __init__(self, stage: Stage, r0: Array) -> None:
        self.stage = stage
        self.residuals = [float(norm(r0))]
        self.distances: list[float] = []
        self.noise: list[float] = []
        self.lambdas: list[float] = []

    def met(self, residual: Array, lam: float, noise: float, change: float) -> bool:
        stage, residuals = self.stage, self.residuals
        residuals.append(float(norm(residual)))
        self.noise.append(noise)
        self.lambdas.append(lam)
        if stage.stop.name == "dp":
            return residuals[-1] <= stage.rule.tau * stage.rule.noise_norm
        if stage.stop.name == "rns":
            return abs(residuals[-2] - residuals[-1]) < stage.stop.tol * residuals[-2]
        if stage.stop.name == "ncp":
            distance, white = ncp(residual, stage.view_length)
            self.distances.append(distance)
            return white or (len(self.distances) >= 3 and distance == max(self.distances[-3:]))
        if stage.stop.name != "auto":
            return False
        if stage.algorithm is REWEIGHTED:
            return change < stage.stop.tol / 4
        if residuals[-1] < stage.stop.tol**3 * residuals[0]:
            return True
        if (
            stage.rule.name != "auto"
            and residuals[-1] <= noise
            and _steady(self.noise, 2, 10 * stage.stop.tol)
        ):
            return True
        if stage.rule.name == "lcurve" and residuals[-1] > 2 * noise:  # a false corner
            return False
        if not _steady(self.noise, 4, stage.stop.tol):
            return False
        if stage.rule.name == "auto" and lam > 0 and len(self.lambdas) <= stage.basis.cycle:
            return _steady(self.lambdas, 4, 10 * stage.stop.tol)
        return _steady(residuals, 4, stage.stop.tol / (10 if stage.rule.name == "auto" else 3))


def _steady(values: list[float], steps: int, tol: float) -> bool:
    return len(values) >= steps and max(values[-steps:]) <= (1 + tol) * min(values[-steps:])
