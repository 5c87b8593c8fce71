"""A solver's options, checked and turned into the plan that a back end follows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from abba import _checks

RULES = ("auto", "lcurve", "gcv", "dp")
STOPS = ("auto", "dp", "ncp", "rns")
PRIORS = ("tv",)


@dataclass(frozen=True)
class Plan:
    """`abba::Options`, field for field. cpp/solver/problem.hpp explains them."""

    method: str
    rule: str
    regparam: float
    stop: str
    maxiter: int
    cycle: int
    noise_norm: float
    tau: float
    tol: float
    estimate_noise: bool
    total_variation: bool
    nonneg: bool
    view_length: int = 1
    weight: float = -1.0
    noise_deviation: float = 0.0
    grid: tuple[int, ...] = (1, 1, 1)

    @property
    def has_prior(self) -> bool:
        return self.total_variation or self.nonneg


def make_plan(
    method: str,
    *,
    regparam: Any = "auto",
    stop: Any = "auto",
    maxiter: Any = 100,
    restart: Any = None,
    noise_norm: Any = None,
    tau: Any = 1.02,
    tol: Any = 1e-2,
    prior: Any = None,
    nonneg: Any = False,
) -> Plan:
    """Check all that can be checked without the operators."""
    if regparam is None or isinstance(regparam, str):
        _checks.choice("regparam", regparam, (*RULES, None), also="a number")
        rule, value = regparam or "fixed", 0.0
    else:
        rule, value = "fixed", _checks.number("regparam", regparam, least=0)
    _checks.choice("stop", stop, (*STOPS, None))
    _checks.choice("prior", prior, (*PRIORS, None))
    nonneg = _checks.flag("nonneg", nonneg)
    for name, chosen in (("regparam", rule), ("stop", stop)):
        if chosen == "dp" and noise_norm is None:
            raise ValueError(
                f"{name}='dp' needs noise_norm, the norm of the noise in b (its standard deviation "
                f"times sqrt(b.size)); if that is unknown, use {name}='auto'"
            )
    has_prior = prior is not None or nonneg
    maxiter = _checks.count("maxiter", maxiter, most=2**63)
    if has_prior and maxiter < 2:
        raise ValueError("maxiter is 1, but prior and nonneg need at least 2 iterations")
    maxiter = min(maxiter, 2**31 - 2)
    weight = -1.0
    if has_prior and rule == "fixed":
        if regparam is not None:
            rule, weight, value = "auto", value, 0.0
        elif prior is None:
            weight = 0.0
    return Plan(
        method=method,
        rule=rule,
        regparam=value,
        stop=stop or "never",
        maxiter=maxiter,
        cycle=maxiter if restart is None else min(_checks.count("restart", restart), maxiter),
        noise_norm=0.0 if noise_norm is None else _checks.number("noise_norm", noise_norm, least=0),
        tau=_checks.number("tau", tau, above=0),
        tol=_checks.number("tol", tol, least=0),
        estimate_noise=has_prior or "auto" in (rule, stop),
        total_variation=prior == "tv",
        nonneg=nonneg,
        weight=weight,
    )
