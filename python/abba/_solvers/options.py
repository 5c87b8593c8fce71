"""The options that every solver takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from abba import _checks
from abba._options import NON_NEGATIVE, POSITIVE, SWITCH, Accepts, Options, option
from abba._solvers.projected import ProjectedProblem

Regparam = str | float | Callable[[ProjectedProblem], float] | None

RULES = ("auto", "lcurve", "gcv", "wgcv", "dp", "optimal")
STOPS = ("auto", "dp", "ncp", "rns")
PRIORS = ("tv",)
_MOST_RECYCLED = 32
_MOST_ITERATIONS = 2**31 - 2  # that the core can count
_RULE_OR_NUMBER = Accepts((*RULES, None), float, least=0)


def _regparam(name: str, regparam: object) -> object:
    return regparam if callable(regparam) else _RULE_OR_NUMBER.check(name, regparam)


def _prior(name: str, prior: object) -> object:
    if not callable(prior):
        _checks.choice(name, prior, (*PRIORS, None), also="a function denoise(image, sigma)")
    return prior


def _recycled(name: str, count: object) -> int | None:
    return _checks.count(name, count, least=0, most=_MOST_RECYCLED) or None


@dataclass(frozen=True)
class SolverOptions(Options):
    """`ab_gmres` explains them. All is checked here that can be without the operators."""

    prior: str | Callable[[Any, float], Any] | None = option(
        None, Accepts((*PRIORS, None), convert=_prior), "Total variation, for uniform materials."
    )
    nonneg: bool = option(False, SWITCH, "Hold the image at or above zero.")
    regparam: Regparam = option(
        "auto",
        replace(_RULE_OR_NUMBER, convert=_regparam),
        "The regularization parameter λ, a rule that chooses it, or the prior's weight.",
    )
    stop: str | None = option("auto", Accepts((*STOPS, None)), "The stopping rule.")
    maxiter: int = option(100, Accepts(number=int, most=2**63), "The most iterations for a slice.")
    restart: int | str | None = option(
        None, Accepts(("auto",), int), "Restart period [default: what fits in memory]."
    )
    recycle: int | None = option(
        None, Accepts(convert=_recycled, number=int), "Vectors that are kept across restarts.", "N"
    )
    noise_norm: float | None = option(
        None, NON_NEGATIVE, "The norm of the noise in one slice's data, for dp."
    )
    tau: float = option(1.02, POSITIVE, "The safety factor of dp, the discrepancy principle.")
    tol: float = option(1e-2, NON_NEGATIVE, "The tolerance of the stopping rules rns and auto.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("regparam", "stop"):
            if getattr(self, name) == "dp" and self.noise_norm is None:
                raise ValueError(
                    f"{name}='dp' needs noise_norm, the norm of the noise in b (its standard "
                    f"deviation times sqrt(b.size)); if that is unknown, use {name}='auto'"
                )
        if self.recycle and self.restart is None:
            raise ValueError("recycle keeps vectors across restarts, so it needs restart too")
        if self.has_prior and self.maxiter < 2:
            raise ValueError("maxiter is 1, but prior and nonneg need at least 2 iterations")
        # Options that mean the same are written the same, as runs are told apart by them.
        self._set("maxiter", min(self.maxiter, _MOST_ITERATIONS))
        if self.regparam == 0 and not self.has_prior:
            self._set("regparam", None)
        if self.noise_norm == 0 and "dp" not in (self.regparam, self.stop):
            self._set("noise_norm", None)

    @property
    def has_prior(self) -> bool:
        return self.prior is not None or self.nonneg

    def check_truth(self, has_x_true: bool) -> None:
        """Raises if the rule needs the true image, and there is none."""
        if self.regparam == "optimal" and not has_x_true:
            raise ValueError(
                "regparam='optimal' is the λ of least error, so it needs the true image; pass "
                "x_true from Python, or use another rule"
            )
