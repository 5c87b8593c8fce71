"""The penalty of FA-GMRES, and the preconditioner that goes with it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from abba._checks import Array
from abba._solvers.stage import Stage

_USUAL_TOLERANCE = 1e-2
_STIFFEST = 1e4  # a larger weight is preconditioned as if it were this, and takes more steps


def steps_for(patience: int, tol: float) -> int:
    """A smaller tolerance waits longer."""
    return round(patience * _USUAL_TOLERANCE / max(tol, 1e-12))


@dataclass(frozen=True)
class Smoothing:
    weight: float  # μ
    regparam: float  # what the result calls it
    support: object  # an array like the image: zero outside, and otherwise the factor of F
    axes: tuple[float, float] = (1.0, 1.0)  # of the squared differences along y and x
    gain: Callable[[Array], Array] = np.ones_like  # of F A, by the eigenvalue of DᵀD
    rigour: float = 1.0  # below 1 where the residual understates the distance to the solution
    patience: int = 10  # the most steps of the automatic stop, at the usual tolerance
    anchored: bool = True  # the penalty acts on x - x0, and not on x

    def applied_to(self, stage: Stage) -> Stage:
        return replace(
            stage,
            smoothing=self.weight,
            axis_weights=self.axes,
            series=self._series(),
            rigour=self.rigour,
            patience=steps_for(self.patience, stage.tol),
            anchored=self.anchored,
        )

    def _series(self) -> tuple[float, ...]:
        """Chebyshev coefficients of 1 / (gain + μ DᵀD), fitted to its relative error."""
        # Where the data leave a part of the image open, a closer fit would gain nothing.
        top, weight = 4 * sum(self.axes), min(self.weight, _STIFFEST)
        degree = max(math.ceil((1.4 if self.rigour >= 1 else 0.8) * math.sqrt(1 + weight * top)), 2)
        nodes = chebyshev.chebpts1(4 * degree)
        eigenvalues = top * (nodes + 1) / 2
        symbol = self.gain(eigenvalues) + weight * eigenvalues
        fit = np.linalg.lstsq(
            chebyshev.chebvander(nodes, degree) * symbol[:, None], np.ones_like(nodes), rcond=None
        )[0]
        return tuple(fit.tolist())
