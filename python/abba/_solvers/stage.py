"""A stage is one call of a back end. A solve has one, or two if it reweights a prior.

The classes mirror `abba::Options` in cpp/solver/problem.hpp.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from abba._solvers.algorithms import REWEIGHTED, Algorithm
from abba._solvers.host_rules import HostRule
from abba._solvers.options import SolverOptions

ROUND = 10  # steps between two reweightings
_FIRST_STAGE = 25  # most iterations spent on a first image and the noise level, before a prior
_FROM_THE_NOISE = -1.0  # as a prior's weight


@dataclass(frozen=True)
class Rule:
    """How λ is chosen."""

    name: str  # "fixed", "function", or one of RULES
    regparam: float  # for "fixed"
    noise_norm: float  # these two are for the discrepancy principle, as a rule or as a stop
    tau: float
    choose: HostRule | None = None  # for "function" and "optimal"


@dataclass(frozen=True)
class Stop:
    """When the iteration ends."""

    name: str  # "never", "dp", "ncp", "rns" or "auto"
    maxiter: int
    tol: float
    tol_factor: float = 1.0  # these two are for "auto" in FA-GMRES and FISTA
    auto_steps: float = 0.0  # the most that it waits


@dataclass(frozen=True)
class Basis:
    """How much of the Krylov basis is held."""

    cycle: int  # the most directions
    recycle: int  # of those, the ones that a restart keeps
    adaptive: bool  # hold and keep fewer while there is little progress


@dataclass(frozen=True)
class Prior:
    total_variation: bool  # otherwise the squared gradient is penalized
    nonneg: bool
    weight: float  # these two are for reweighting
    noise_deviation: float = 0.0  # of one datum


@dataclass(frozen=True)
class Smoothing:
    """The term μ DᵀD of FA-GMRES, and the preconditioner that goes with it."""

    weight: float = 0.0  # μ
    axes: tuple[float, float] = (1.0, 1.0)  # the weights of the squared differences along y and x
    series: tuple[float, ...] = ()  # the preconditioner's Chebyshev coefficients
    anchored: bool = True  # the penalty acts on x - x0, and not on x


@dataclass(frozen=True)
class Proximal:
    """FISTA's penalty of a gradient g: `stiffness` g² / 2, until its slope reaches `radius`."""

    stiffness: float = 0.0
    radius: float = 0.0  # zero stands for infinity
    momentum: bool = True
    frames: int = 1  # the length of the image's first axis, if that is time
    time_weight: float = 1.0
    low: float = -math.inf  # these two bound the pixels within the support
    high: float = math.inf
    sweeps: int = 10  # of each proximal step
    denoised_from: int = 0  # if positive, a denoiser goes before the penalty from this step on
    late_share: float = 1.0  # of the penalty's weight, that is left in those steps


@dataclass(frozen=True)
class Stage:
    algorithm: Algorithm
    rule: Rule
    stop: Stop
    basis: Basis
    prior: Prior
    estimate_noise: bool  # by a second run, on pure noise
    smoothing: Smoothing = Smoothing()
    proximal: Proximal = Proximal()
    view_length: int = 1  # detector columns, or all of b if its shape is unknown
    grid: tuple[int, ...] = (1, 1, 1)  # the image's z, y and x

    @classmethod
    def of(cls, algorithm: Algorithm, options: SolverOptions) -> Stage:
        """The whole solve. With a prior, `first` and `rounds` are its two parts."""
        rule = _rule(algorithm, options)
        stop = Stop(options.stop or "never", options.maxiter, options.tol)
        needs_noise = options.has_prior or "auto" in (rule.name, stop.name)
        basis = _basis(algorithm, options)
        whole = cls(algorithm, rule, stop, basis, _prior(options), algorithm.hybrid and needs_noise)
        return whole if basis.adaptive else whole.holding(min(basis.cycle, stop.maxiter))

    def with_basis(self, **changes: Any) -> Stage:
        return replace(self, basis=replace(self.basis, **changes))

    def holding(self, cycle: int) -> Stage:
        """With at most this many directions. If they last the whole run, nothing is recycled."""
        recycle = min(self.basis.recycle, cycle - 1) if cycle < self.stop.maxiter else 0
        return replace(self, basis=Basis(cycle, recycle, self.basis.adaptive))

    @property
    def reweights(self) -> bool:
        """Whether it has a prior that takes a first stage and rounds of reweighting."""
        return self.algorithm.hybrid and (self.prior.total_variation or self.prior.nonneg)

    @property
    def restart(self) -> int | None:
        """The new directions in each cycle, or None if there is only one."""
        basis = self.basis
        return basis.cycle - basis.recycle if basis.cycle < self.stop.maxiter else None

    def first(self) -> Stage:
        """The hybrid solve that comes before a prior, or this stage if it has none."""
        if not self.reweights:
            return self
        maxiter = self.stop.maxiter
        steps = min(_FIRST_STAGE, max(maxiter // 4, min(ROUND, maxiter // 2)))
        return replace(self, stop=Stop("auto", steps, 1e-2)).holding(min(self.basis.cycle, steps))

    def rounds(self, spent: int, noise_norm: float, rays: int) -> Stage:
        """The prior's part, once `first` has spent some iterations and estimated the noise."""
        deviation = (self.rule.noise_norm or noise_norm) / math.sqrt(rays)
        return replace(
            self,
            algorithm=REWEIGHTED,
            rule=replace(self.rule, name="fixed", choose=None),
            stop=replace(self.stop, maxiter=self.stop.maxiter - spent),
            basis=replace(self.basis, cycle=min(self.basis.cycle, ROUND), recycle=0),
            prior=replace(self.prior, noise_deviation=deviation),
            estimate_noise=False,
        )


def _rule(algorithm: Algorithm, options: SolverOptions) -> Rule:
    given, regparam, choose = options.regparam, 0.0, None
    if not algorithm.hybrid:  # its penalty comes from outside
        name = "fixed"
    elif callable(given):
        name, choose = "function", HostRule(given)
    elif isinstance(given, str):
        name, choose = given, HostRule(None) if given == "optimal" else None
    elif options.has_prior and given is not None:  # the number is the prior's weight
        name = "auto"
    else:
        name, regparam = "fixed", given or 0.0
    return Rule(name, regparam, options.noise_norm or 0.0, options.tau, choose)


def _prior(options: SolverOptions) -> Prior:
    weight = _FROM_THE_NOISE
    if options.has_prior and isinstance(options.regparam, float):
        weight = options.regparam
    elif options.nonneg and options.regparam is None and options.prior is None:
        weight = 0.0  # non-negative least squares
    return Prior(options.prior == "tv", options.nonneg, weight)


def _basis(algorithm: Algorithm, options: SolverOptions) -> Basis:
    if options.recycle and not algorithm.recycles:
        raise ValueError(f"recycle is for AB- and BA-GMRES, and not for method={algorithm.name!r}")
    recycle, period = options.recycle or 0, options.restart
    if isinstance(period, int):
        return Basis(period + recycle, recycle, adaptive=False)
    cycle = algorithm.longest_cycle or options.maxiter
    return Basis(cycle, recycle, adaptive=period == "auto" and algorithm.hybrid)
