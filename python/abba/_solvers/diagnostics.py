"""What a solve's own history says against trusting its result."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from abba._findings import Finding, Kind
from abba._solvers.backend import Status
from abba._solvers.options import SolverOptions
from abba._solvers.stage import Stage

_EXPLAINED = 0.1  # of the first residual; an image that leaves less has about the right size
_UNFITTED = 0.9  # of the data
_GROWTH = 3.0  # of the image after that, which no signal accounts for
_AMPLIFYING = 100.0  # below this condition number, no λ is needed
_FALLING = 0.01  # of the residual per step; a run that gains more is far from its end
_SOLVED = 1e-5  # of the first residual
_SKEW = 0.1  # of B against a multiple of Aᵀ, within the Krylov space
_UNSCALED, _RESCALED = 0.03, 0.1  # how far B / Aᵀ is from 1 when it is named, and divided out

DIVERGED = Kind(
    "diverged",
    "the iteration diverged, so F is no approximate inverse of A",
    "use a filtered back projector of the same geometry",
    "serious",
)
NOISE_AMPLIFIED = Kind(
    "noise-amplified",
    "the solution has grown {growth:.3g} times since it first fitted the data, so it is probably "
    "amplified noise; {remedy}",
    "use regparam='auto', a larger λ or fewer iterations",
    "serious",
)
REGPARAM_AT_MOST = Kind(
    "regparam-at-upper-end",
    "λ is at the upper end of its range, which leaves almost no image: the rule takes the data "
    "for noise",
    "pass another rule or a number as regparam",
    "serious",
)
REGPARAM_AT_LEAST = Kind(
    "regparam-at-lower-end",
    "λ is at the lower end of its range: the rule {rule!r} found no value, so only the number of "
    "iterations holds the noise back",
    "pass another rule or a number as regparam",
)
B_UNMATCHED = Kind(
    "back-projector-unmatched",
    "B is far from a multiple of Aᵀ (by {mismatch:.0%}), which {method} relies on; ab_gmres and "
    "ba_gmres do not",
    "use ab_gmres or ba_gmres",
    "serious",
)
B_SCALED = Kind(
    "back-projector-scaled",
    "B is {scale:.3g} times Aᵀ, and that scale is in the image; {remedy}",
    "divide B by it",
    "serious",
)
B_RESCALED = Kind(
    "back-projector-rescaled", "B is {scale:.3g} times Aᵀ; that scale was divided out"
)
NOT_CONVERGED = Kind(
    "not-converged",
    "the iteration limit of {iterations} was reached far from convergence, with {share:.2%} of "
    "the data unexplained; {remedy}",
    "raise maxiter",
)
NOT_SETTLED = Kind(
    "not-settled",
    "the image was still changing after {iterations} steps; {remedy}",
    "for more steps, pass stop=None and a larger maxiter",
)
PENALIZED_FROM_X0 = Kind(
    "penalized-from-start",
    "with x0 the penalty acts on x - x0, so this λ gives another image than it would from zero; "
    "{remedy}",
    "leave x0 out to penalize x itself",
    "hint",
)


def is_anchored(options: SolverOptions) -> bool:
    """Whether a fixed λ would pull the image towards x0. A prior acts on the image itself."""
    return isinstance(options.regparam, float) and options.regparam > 0 and not options.has_prior


def diagnose(stage: Stage, history: list[Status], reason: str, norm: float) -> tuple[Finding, ...]:
    """The findings about a finished solve, the serious ones first. `norm` is that of b."""
    if not history:
        return ()
    return (
        *_likely_wrong(stage, history, reason, norm),
        *_unintended(stage, history, reason, norm),
    )


def _likely_wrong(stage: Stage, rows: list[Status], reason: str, norm: float) -> Iterator[Finding]:
    last = rows[-1]
    if reason == "diverged":
        yield DIVERGED()
    if (growth := _growth(stage, rows, norm)) > _GROWTH:
        yield NOISE_AMPLIFIED(growth=growth)
    # After a restart the rule sees only the residual, which may well be noise.
    unfitted = last.residual > _UNFITTED * norm
    is_searched = stage.rule.name not in ("fixed", "function")
    if is_searched and last.regparam > 10 * last.greatest > 0 and unfitted:
        yield REGPARAM_AT_MOST(regparam=last.regparam)
    if last.skew > _SKEW:
        yield B_UNMATCHED(mismatch=last.skew, method=stage.algorithm.name)
    elif _UNSCALED < abs(last.scale - 1) <= _RESCALED and last.scale:
        yield B_SCALED(scale=last.scale)


def _unintended(stage: Stage, rows: list[Status], reason: str, norm: float) -> Iterator[Finding]:
    last, rule = rows[-1], stage.rule.name
    if last.scale and abs(last.scale - 1) > _RESCALED and last.skew <= _SKEW:
        yield B_RESCALED(scale=last.scale)
    searched = (
        rule not in ("fixed", "function", "optimal") and last.greatest > _AMPLIFYING * last.least
    )
    end = last.least * (1 if rule == "lcurve" else 1e-4)
    if searched and last.regparam <= 1.05 * end and last.residual > _SOLVED * norm:
        yield REGPARAM_AT_LEAST(rule=rule, regparam=last.regparam)
    if reason == "maxiter" and _unfinished(stage, rows, norm):
        yield NOT_CONVERGED(iterations=len(rows), share=last.residual / norm)


def _growth(stage: Stage, rows: list[Status], norm: float) -> float:
    """The factor by which the image has grown since it first fitted the data; 0 if unknown."""
    if not stage.algorithm.hybrid or stage.reweights:
        return 0.0
    sizes, cycle = np.array([row.size for row in rows]), stage.basis.cycle
    if not stage.basis.recycle:  # each cycle then reports its own correction
        for end in range(cycle, len(rows), cycle):
            sizes[end : end + cycle] = np.hypot(sizes[end : end + cycle], sizes[end - 1])
    fitted = max(_EXPLAINED * min(norm, 10 * rows[0].residual), 1.5 * rows[-1].residual)
    first = next(size for size, row in zip(sizes, rows, strict=True) if row.residual <= fitted)
    return float(sizes[-1] / first) if first > 0 else 0.0


def _unfinished(stage: Stage, rows: list[Status], norm: float) -> bool:
    residuals = [norm, *(row.residual for row in rows)][-4:]
    if "dp" in (stage.rule.name, stage.stop.name):
        return residuals[-1] > 1.1 * stage.rule.tau * stage.rule.noise_norm
    falling = residuals[-1] < (1 - _FALLING) ** (len(residuals) - 1) * residuals[0]
    return falling and residuals[-1] > _SOLVED * norm
