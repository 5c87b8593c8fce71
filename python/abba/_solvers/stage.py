"""A stage is one call of a back end. A solve has one, or two if it has a prior."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from abba._solvers.options import SolverOptions

FILTERED = ("fa", "fista")  # the methods that need a filtered back projector
RECYCLING = ("ab", "ba")
ROUND = 10  # steps between two reweightings
_FILTERED_CYCLE = 12  # FA-GMRES seldom takes more steps, and loses little by a restart
_FIRST_STAGE = 25  # most iterations spent on a first image and the noise level, before a prior


@dataclass(frozen=True)
class Stage:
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
    smoothing: float = 0.0
    rigour: float = 1.0
    patience: float = 0.0
    axis_weights: tuple[float, float] = (1.0, 1.0)
    series: tuple[float, ...] = ()
    anchored: bool = True
    stiffness: float = 0.0
    radius: float = 0.0
    momentum: bool = True
    frames: int = 1
    time_weight: float = 1.0
    recycle: int = 0
    adaptive: bool = False

    @classmethod
    def of(cls, method: str, options: SolverOptions) -> Stage:
        """The whole solve. With a prior, `first` and `rounds` are its two parts."""
        given, weight = options.regparam, -1.0
        rule, value = (given, 0.0) if isinstance(given, str) else ("fixed", given or 0.0)
        if options.has_prior and isinstance(given, float):
            rule, weight, value = "auto", given, 0.0
        elif options.nonneg and given is None and options.prior is None:
            weight = 0.0
        if method in FILTERED:  # the penalty and the noise level come from outside
            rule, value = "fixed", 0.0
        longest = _FILTERED_CYCLE if method == "fa" else options.maxiter
        if options.recycle and method not in RECYCLING:
            raise ValueError(f"recycle is for AB- and BA-GMRES, and not for method={method!r}")
        recycle, period = options.recycle or 0, options.restart
        cycle = period + recycle if isinstance(period, int) else longest
        whole = cls(
            method=method,
            rule=rule,
            regparam=value,
            stop=options.stop or "never",
            maxiter=options.maxiter,
            cycle=cycle,
            recycle=recycle,
            adaptive=period == "auto" and method not in (*FILTERED, "fbp"),
            noise_norm=options.noise_norm or 0.0,
            tau=options.tau,
            tol=options.tol,
            estimate_noise=method not in (*FILTERED, "fbp")
            and (options.has_prior or "auto" in (rule, options.stop)),
            total_variation=options.prior == "tv",
            nonneg=options.nonneg,
            weight=weight,
        )
        return whole if whole.adaptive else whole.holding(min(cycle, options.maxiter))

    def holding(self, cycle: int) -> Stage:
        """With at most this many directions. If they last the whole run, nothing is recycled."""
        recycle = min(self.recycle, cycle - 1) if cycle < self.maxiter else 0
        return replace(self, cycle=cycle, recycle=recycle)

    @property
    def has_prior(self) -> bool:
        """One that takes a first stage and rounds of reweighting."""
        return (self.total_variation or self.nonneg) and self.method != "fista"

    @property
    def restart(self) -> int | None:
        return self.cycle - self.recycle if self.cycle < self.maxiter else None

    def first(self) -> Stage:
        """The hybrid solve that comes before a prior, or this stage if it has none."""
        if not self.has_prior:
            return self
        steps = min(_FIRST_STAGE, max(self.maxiter // 4, min(ROUND, self.maxiter // 2)))
        return replace(self, maxiter=steps, stop="auto", tol=1e-2).holding(min(self.cycle, steps))

    def rounds(self, spent: int, noise_norm: float, m: int) -> Stage:
        """The prior's part, once `first` has spent some iterations and estimated the noise."""
        return replace(
            self,
            method="reweighted",
            rule="fixed",
            estimate_noise=False,
            maxiter=self.maxiter - spent,
            cycle=min(self.cycle, ROUND),
            recycle=0,
            noise_deviation=(self.noise_norm or noise_norm) / math.sqrt(m),
        )
