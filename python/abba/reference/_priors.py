"""Total variation and non-negativity: GMRES on (BA + DᵀWD + ρ [x < 0]) x = B b, reweighted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from abba._checks import Array
from abba._solvers.stage import Stage
from abba.reference._krylov import Operator, Space, arnoldi
from abba.reference._noise import random_signs


def _difference(image: Array, axis: int) -> Array:
    """Forward differences, with zero at the far edge."""
    return np.diff(image, axis=axis, append=image.take([-1], axis))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


class Reweighting:
    def __init__(self, A: Operator, B: Operator, m: int, x: Array, stage: Stage) -> None:
        self.A, self.B, self.stage = A, B, stage
        z = random_signs(x.size)
        self.diagonal = abs(np.mean(z * B(A(z))))
        noise = stage.prior.noise_deviation * _rms(B(random_signs(m)))
        slope = _rms(self._slope(x))
        self.weight = stage.prior.weight
        if self.weight < 0:
            self.weight = (
                1.15 * noise if stage.prior.total_variation else noise / slope if slope else 0.0
            )

    def _slope(self, x: Array) -> Array:
        return np.asarray(
            norm([_difference(x.reshape(self.stage.grid), a) for a in range(3)], axis=0)
        )

    def spaces(self, x: Array, residual: Array) -> Iterator[Space]:
        stage = self.stage
        W = np.full(stage.grid, self.weight)
        if stage.prior.total_variation:
            smoothed = np.hypot(self._slope(x), 0.01 * _rms(x))
            W = np.divide(W, smoothed, out=0 * W, where=smoothed > 0)
        rho = 50 * self.diagonal * (x < 0) * stage.prior.nonneg

        def penalty(v: Array) -> Array:
            flows = [W * _difference(v.reshape(stage.grid), a) for a in range(3)]
            divergence = np.sum([np.diff(f, axis=a, prepend=0) for a, f in enumerate(flows)], 0)
            return np.asarray(rho * v - divergence.ravel())

        diagonal = 5 * self.diagonal + rho
        for axis, size in enumerate(stage.grid):
            edges = W * (np.indices(stage.grid)[axis] < size - 1)
            diagonal += (edges + np.roll(edges, 1, axis)).ravel()
        P = 1 / np.where(diagonal > 0, diagonal, 1)
        r0 = self.B(residual) - penalty(x)
        for H, basis in arnoldi(lambda w: self.B(self.A(P * w)) + penalty(P * w), r0):
            yield Space(H, float(norm(r0)), P[:, None] * basis, H[-1, -1] == 0)
