"""The rules for λ that run in Python: a user's function, and the λ of least error."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.linalg import norm

from abba._solvers.projected import ProjectedProblem, Snapshot, problem_of

_BELOW, _ABOVE = 1e-4, 100  # times the extreme singular values; beyond them λ changes nothing more
_POINTS, _ZOOMS = 64, 5  # of the search


class HostRule:
    """What a back end calls for λ. It keeps the last problem, so that a callback sees the same."""

    def __init__(self, function: Callable[[ProjectedProblem], float] | None) -> None:
        """Without a function, it chooses the λ of least error."""
        self._function, self._steps = function, 0
        self.last: ProjectedProblem | None = None

    def __call__(self, given: Snapshot | tuple[Any, ...]) -> float:
        snapshot = Snapshot.of(given)
        self._steps += 1
        if not all(np.isfinite(part).all() for part in snapshot if part is not None):
            return 0.0  # the solver itself says what is wrong
        self.last = problem = problem_of(snapshot)
        if self._function is None:
            return _of_least_error(problem, snapshot)
        return _checked(self._function(problem), self._steps)


def on_demand(
    take: Callable[[], Any] | None, rule: HostRule | None
) -> Callable[[], ProjectedProblem] | None:
    """What gives a step's problem to a callback, and takes its snapshot once at most."""
    if take is None:
        return None
    if rule is not None and (last := rule.last) is not None:
        return lambda: last
    return cache(lambda: problem_of(Snapshot.of(take())))


def _checked(value: Any, step: int) -> float:
    said = f"the function regparam returned {value!r:.60} in step {step}"
    try:
        if isinstance(value, str | bytes | bool | np.bool_) or np.iscomplexobj(value):
            raise TypeError
        regparam = float(value.item() if isinstance(value, np.ndarray) else value)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{said} but must return λ, which is one real number") from None
    if not 0 <= regparam < math.inf:
        raise ValueError(f"{said} but λ must be finite and not negative")
    return regparam


def _of_least_error(problem: ProjectedProblem, snapshot: Snapshot) -> float:
    """The error need not have one minimum, so all of λ's range is searched, and then a part."""
    assert snapshot.directions is not None and snapshot.target is not None
    sigma = problem.singular_values
    if not (sigma[0] > 0 and problem.beta > 0):
        return 0.0
    low, high = _BELOW * max(sigma[-1], 1e-14 * sigma[0]), _ABOVE * sigma[0]
    least = low
    for _ in range(_ZOOMS):
        lambdas = np.geomspace(low, high, _POINTS)
        errors = norm(problem.solution(lambdas) @ snapshot.directions.T - snapshot.target, axis=1)
        best = int(errors.argmin())
        if lambdas[best] == least:
            break  # the error only grows with λ, and a finer grid would show its rounding
        low, high = lambdas[max(best - 1, 0)], lambdas[min(best + 1, _POINTS - 1)]
    return float(lambdas[best])
