"""The projected Tikhonov problem, and the rules that choose λ for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.projected import Snapshot
from abba.reference._krylov import Space


class Tikhonov:
    """min ‖H y - β e1‖² + λ²‖L Z y‖², or λ²‖y‖² without L. Methods take an array of λ."""

    def __init__(self, space: Space, r0: Array, AZ: Array, LZ: Array | None) -> None:
        k = space.H.shape[1]
        self.space, self.r0, self.AZ = space, r0, AZ
        self.rhs = space.beta * np.eye(k + 1)[0]
        R: Any = np.eye(k)
        if LZ is not None:
            R = np.linalg.qr(np.vstack([LZ, np.zeros((k, k))]), mode="r")
            weak = np.flatnonzero(abs(np.diag(R)) < (least := 1e-6 * (abs(R[0, 0]) or 1)))
            R[weak, weak] = least
        self.penalty = None if LZ is None else R * np.sign(np.diag(R))[:, None]
        self.standard = space.H @ np.linalg.inv(R)
        U, self.sigma, Vt = np.linalg.svd(self.standard)
        self.c = U.T @ self.rhs  # its last entry is the part that no y can fit
        self.to_y = np.linalg.inv(R) @ Vt.T
        self.trivial = not (space.beta > 0 and self.sigma[0] > 0)
        self.between = (max(self.sigma[-1], 1e-14 * self.sigma[0]), self.sigma[0])
        self.wide = (1e-4 * self.between[0], 100 * self.between[1])

    def snapshot(self) -> Snapshot:
        """The matrices from which a user's rule or callback gets its `ProjectedProblem`."""
        fit = np.linalg.qr(np.column_stack([self.r0, self.AZ]), mode="r")
        return Snapshot(np.column_stack([self.rhs, self.space.H]), np.asarray(fit), self.penalty)

    def solve(self, lam: float) -> Array:
        if lam == 0 or max(lam, self.sigma[-1]) < 1e-13 * self.sigma[0]:
            return np.asarray(np.linalg.lstsq(self.space.H, self.rhs, rcond=1e-13)[0])
        return np.asarray(self.to_y @ self.coefficients(np.array([lam]))[0])

    def coefficients(self, lam: Array) -> Array:
        return np.asarray(self.sigma * self.c[:-1] / (self.sigma**2 + lam[:, None] ** 2))

    def residuals(self, lam: Array) -> Array:
        """b - A x for each λ, as rows."""
        return np.asarray(self.r0 - self.coefficients(lam) @ (self.AZ @ self.to_y).T)

    def damping(self, lam: Array) -> Array:
        """One minus the filter factors."""
        return np.asarray(lam[:, None] ** 2 / (self.sigma**2 + lam[:, None] ** 2))

    def projected_misfit(self, lam: Array) -> Array:
        return np.asarray(norm(self.damping(lam) * self.c[:-1], axis=1) ** 2 + self.c[-1] ** 2)


def argmin(f: Callable[[Array], Array], low: float, high: float) -> float:
    for _ in range(5):
        grid = np.geomspace(low, high, 64)
        best = int(np.nan_to_num(f(grid), nan=np.inf).argmin())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 63)]
    return float(grid[best])


def largest_with_nonpositive(f: Callable[[Array], Array], low: float, high: float) -> float:
    """The largest λ in the range with f(λ) ≤ 0, or 0 if there is none."""
    found = 0.0
    for _ in range(8):
        grid = np.geomspace(low, high, 32)
        feasible = np.flatnonzero(f(grid) <= 0)
        if feasible.size == 0:
            break
        found, low, high = (
            float(grid[feasible[-1]]),
            grid[feasible[-1]],
            grid[min(feasible[-1] + 1, 31)],
        )
    return found


def lcurve(problem: Tikhonov) -> float:
    """The point of greatest curvature of (log ‖H y - β e1‖, log ‖y‖), by Hansen's formula."""

    def curvature(lam: Array) -> Array:
        y = problem.coefficients(lam)
        rho, eta = problem.projected_misfit(lam), norm(y, axis=1) ** 2
        d_eta = -4 / lam * np.sum(problem.damping(lam) * y**2, axis=1)
        bend = lam**2 * d_eta * rho + 2 * lam * eta * rho + lam**4 * eta * d_eta
        return np.asarray(-2 * eta * rho / d_eta * bend / (lam**4 * eta**2 + rho**2) ** 1.5)

    def sharpest(high: float) -> tuple[float, float]:
        lam = argmin(lambda lam: -curvature(lam), least, high)
        return lam, float(curvature(np.array([lam]))[0])

    least, greatest = problem.between
    lam, kappa = sharpest(greatest)
    if kappa >= 2:
        return lam
    # A mild bend among the largest singular values is no corner. With none, the end stands in.
    top = max(0.1 * greatest, least)
    if lam > top:
        lam, kappa = sharpest(top)
    held = len(problem.sigma) / (len(problem.sigma) + problem.space.discarded)
    return lam if kappa > 0 and (lam < 0.99 * top or kappa >= 2) else least * held**2


def gcv(problem: Tikhonov, weight: float = 1.0) -> float:
    """Minimize ‖H y - β e1‖² / trace(I - weight H H_λ)², where I has k + 1 rows."""

    def function(lam: Array) -> Array:
        fitted = (1 - problem.damping(lam)).sum(axis=1)
        return np.asarray(problem.projected_misfit(lam) / (len(problem.c) - weight * fitted) ** 2)

    return argmin(function, *problem.wide)


def stationary_weight(problem: Tikhonov) -> float:
    """The weight, up to 1, at which GCV's derivative vanishes at the least singular value."""
    lam = np.array([problem.between[0]])
    (damping,), (misfit,) = problem.damping(lam), problem.projected_misfit(lam)
    factors = 1 - damping
    # These two are derivatives by log λ.
    misfit_slope = 4 * np.sum(damping**2 * factors * problem.c[:-1] ** 2)
    fitted_slope = -2 * np.sum(damping * factors)
    below = misfit_slope * factors.sum() - 2 * misfit * fitted_slope
    return float(min(len(problem.c) * misfit_slope / below, 1)) if below > 0 else 1.0


def optimal(problem: Tikhonov, wanted: Array) -> float:
    """The λ whose Z y is nearest to the wanted correction."""
    images = (problem.space.Z @ problem.to_y).T

    def error(lam: Array) -> Array:
        return np.asarray(norm(problem.coefficients(lam) @ images - wanted, axis=1))

    grid = np.geomspace(*problem.wide, 64)
    return problem.wide[0] if error(grid).argmin() == 0 else argmin(error, *problem.wide)


def discrepancy(problem: Tikhonov, bound: float) -> float:
    """The largest λ with ‖b - A x‖ ≤ bound."""
    return largest_with_nonpositive(
        lambda lam: norm(problem.residuals(lam), axis=1) ** 2 - bound**2 * (1 - 1e-7), *problem.wide
    )
