"""The penalty of FA-GMRES and FISTA, which they are given in place of a rule for λ."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from abba._checks import Array
from abba._solvers.bounds import Bounds, limits_of
from abba._solvers.denoiser import Denoise
from abba._solvers.stage import Proximal, Smoothing, Stage

FA_STEPS, FISTA_STEPS = 10, 100  # the usual `auto_steps`
USUAL_TOLERANCE = 1e-2
_FISTA_CHANGE = 0.3  # of `tol`: a step that changes the image less than this ends the run
_STIFFEST = 1e4  # a larger weight is preconditioned as if it were this, and takes more steps


@dataclass(frozen=True)
class Penalty:
    term: Smoothing | Proximal
    regparam: float  # what the result calls its weight; a denoiser's sigma
    support: object  # an array like the image: zero outside, and otherwise the factor of F
    auto_steps: int  # the most that the automatic stop waits, at the usual tolerance
    tol_factor: float = 1.0  # below 1 where progress understates the distance to the solution
    denoise: Denoise | None = None  # takes the place of a `Proximal` term's penalty
    fixed_steps: int | None = None  # for FA-GMRES: the automatic stop comes after just so many
    bounds: Bounds | None = None  # for FISTA
    settles: bool = True  # otherwise `auto_steps` are all that FISTA needs, and no failure

    def applied_to(self, stage: Stage) -> Stage:
        # A smaller tolerance waits longer.
        steps = round(self.auto_steps * USUAL_TOLERANCE / max(stage.stop.tol, 1e-12))
        if isinstance(self.term, Smoothing):
            stop = replace(stage.stop, tol_factor=self.tol_factor, auto_steps=steps)
            if self.fixed_steps is not None:
                stop = replace(stop, tol_factor=0.0, auto_steps=self.fixed_steps)
            return replace(stage, stop=stop, smoothing=self.term)
        stop = replace(stage.stop, tol_factor=_FISTA_CHANGE * self.tol_factor, auto_steps=steps)
        low, high = limits_of(self.bounds, stage.prior.nonneg)
        return replace(stage, stop=stop, proximal=replace(self.term, low=low, high=high))


def preconditioned(
    weight: float,
    axes: tuple[float, float] = (1.0, 1.0),
    gain: Callable[[Array], Array] = np.ones_like,
    close_fit: bool = True,
) -> Smoothing:
    """The term `weight` DᵀD, with a polynomial that nearly inverts F A + `weight` DᵀD.

    `gain` is that of F A, by the eigenvalue of DᵀD. The polynomial is fitted to its relative
    error. Where the data leave a part of the image open, a `close_fit` gains nothing.
    """
    top, fitted_weight = 4 * sum(axes), min(weight, _STIFFEST)
    degree = max(math.ceil((1.4 if close_fit else 0.8) * math.sqrt(1 + fitted_weight * top)), 2)
    nodes = chebyshev.chebpts1(4 * degree)
    eigenvalues = top * (nodes + 1) / 2
    symbol = gain(eigenvalues) + fitted_weight * eigenvalues
    design = chebyshev.chebvander(nodes, degree) * symbol[:, None]
    series = np.linalg.lstsq(design, np.ones_like(nodes), rcond=None)[0]
    return Smoothing(weight, axes, tuple(series.tolist()))
