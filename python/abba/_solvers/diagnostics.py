"""What a solve's own history says against trusting its result."""

from __future__ import annotations

import numpy as np

from abba._solvers.backend import Status
from abba._solvers.stage import FILTERED, Stage

_EXPLAINED = 0.1  # of the first residual; an image that leaves less has about the right size
_UNFITTED = 0.9  # of the data
_GROWTH = 3.0  # of the image after that, which no signal accounts for
_AMPLIFYING = 100.0  # below this condition number, no λ is needed
_FALLING = 0.01  # of the residual per step; a run that gains more is far from its end
_SOLVED = 1e-5  # of the first residual
_SKEW = 0.1  # of B against a multiple of Aᵀ, within the Krylov space
_UNSCALED, _RESCALED = 0.03, 0.1  # how far B / Aᵀ is from 1 when it is named, and divided out


def grave(stage: Stage, rows: list[Status], reason: str, norm: float) -> list[str]:
    """The image is likely to be wrong. `norm` is that of b."""
    if not rows:
        return []
    last, found = rows[-1], []
    if reason == "diverged":
        found.append("the iteration diverged, so F is no approximate inverse of A")
    if (growth := _growth(stage, rows, norm)) > _GROWTH:
        found.append(
            f"the solution has grown {growth:.3g} times since it first fitted the data, so it is "
            "probably amplified noise; use regparam='auto', a larger λ or fewer iterations"
        )
    # After a restart the rule sees only the residual, which may well be noise.
    unfitted = last.residual > _UNFITTED * norm
    if stage.rule != "fixed" and last.regparam > 10 * last.greatest > 0 and unfitted:
        found.append(
            "λ is at the upper end of its range, which leaves almost no image: the rule takes the "
            "data for noise"
        )
    if last.skew > _SKEW:
        found.append(
            f"B is far from a multiple of Aᵀ (by {last.skew:.0%}), which {stage.method} relies on; "
            "ab_gmres and ba_gmres do not"
        )
    elif _UNSCALED < abs(last.scale - 1) <= _RESCALED and last.scale:
        found.append(
            f"B is {last.scale:.3g} times Aᵀ, and that scale is in the image; divide B by it"
        )
    return found


def mild(stage: Stage, rows: list[Status], reason: str, norm: float) -> list[str]:
    """The run may not have done what was meant."""
    if not rows:
        return []
    last, found = rows[-1], []
    if last.scale and abs(last.scale - 1) > _RESCALED and last.skew <= _SKEW:
        found.append(f"B is {last.scale:.3g} times Aᵀ; that scale was divided out")
    searched = stage.rule != "fixed" and last.greatest > _AMPLIFYING * last.least
    end = last.least * (1 if stage.rule == "lcurve" else 1e-4)
    if searched and last.regparam <= 1.05 * end and last.residual > _SOLVED * norm:
        found.append(
            f"λ is at the lower end of its range: the rule {stage.rule!r} found no value, so only "
            "the number of iterations holds the noise back"
        )
    if reason == "maxiter" and _unfinished(stage, rows, norm):
        found.append(
            f"the iteration limit of {len(rows)} was reached far from convergence, with "
            f"{last.residual / norm:.2%} of the data unexplained; raise maxiter"
        )
    return found


def _growth(stage: Stage, rows: list[Status], norm: float) -> float:
    if stage.method in FILTERED or stage.has_prior:
        return 0.0
    sizes = np.array([row.size for row in rows])
    if not stage.recycle:  # each cycle then reports its own correction
        for end in range(stage.cycle, len(rows), stage.cycle):
            sizes[end : end + stage.cycle] = np.hypot(
                sizes[end : end + stage.cycle], sizes[end - 1]
            )
    fitted = max(_EXPLAINED * min(norm, 10 * rows[0].residual), 1.5 * rows[-1].residual)
    first = next(size for size, row in zip(sizes, rows, strict=True) if row.residual <= fitted)
    return float(sizes[-1] / first) if first > 0 else 0.0


def _unfinished(stage: Stage, rows: list[Status], norm: float) -> bool:
    residuals = [norm, *(row.residual for row in rows)][-4:]
    if "dp" in (stage.rule, stage.stop):
        return residuals[-1] > 1.1 * stage.tau * stage.noise_norm
    falling = residuals[-1] < (1 - _FALLING) ** (len(residuals) - 1) * residuals[0]
    return falling and residuals[-1] > _SOLVED * norm
