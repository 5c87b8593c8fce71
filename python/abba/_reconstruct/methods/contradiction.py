"""Tells whether the data contradict the support or the bounds that an image was held to.

Each is lifted in turn for one step. What that step explains of the data, beyond their noise, is
what this constraint kept the image from explaining.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._findings import Kind
from abba._reconstruct.planning.plan import Plan
from abba._solvers.bounds import limits_of
from abba._solvers.host import norm_of
from abba._solvers.result import Result

_CONTRADICTED = 0.05  # of the data; beam hardening and drifting flats account for less

CONTRADICTED = Kind(
    "constraints-contradicted",
    lambda suspects, share, remedy: (
        f"the data contradict the {' or the '.join(suspects)}: at least {share:.0%} of them is "
        f"left unexplained for that, so the image's values and shapes are wrong; {remedy}"
    ),
    "compare with an image without --support and --bounds: a mask must cover all that the rays "
    "cross, and the bounds are in that image's units",
    "serious",
)


@dataclass(frozen=True)
class Solved:
    """An image, with all that it was solved from."""

    x: Array
    field: Array  # like x: the pixels that would be solved for without the user's support
    support: Array  # like x: those that were
    project: Callable[[Array], Array]  # A and F, for flat vectors
    back: Callable[[Array], Array]
    b: Array
    weights: Array | None
    noise_deviation: float  # of a ray with full weight


def with_contradictions(result: Result, plan: Plan, solved: Solved) -> Result:
    """The result, with a finding for each of the user's constraints that the data contradict."""
    if result.stop_reason == "callback":  # an unfinished image explains less by itself
        return result
    x, inside, b = solved.x.ravel(), solved.support.ravel() > 0, solved.b.ravel()
    roots = 1 if solved.weights is None else np.sqrt(solved.weights.ravel(), dtype=b.dtype)
    residual = roots * (b - solved.project(x))
    wanted = solved.back(roots * residual)
    # A slice of air has hardly any data, so it is judged by those of the scan as a whole.
    scale = max(norm_of(roots * b), plan.typical_datum * math.sqrt(b.size))

    def share(freed: Array) -> float:
        if not (freed.any() and scale):
            return 0.0
        change = roots * solved.project(wanted * freed)
        explained = max(np.sum(residual * change, dtype=float), 0) / (norm_of(change) or 1)
        return math.sqrt(max(explained**2 - solved.noise_deviation**2 * b.size, 0)) / scale

    low, high = map(x.dtype.type, limits_of(plan.settings.bounds, nonneg=False))
    shares = {
        "support": share((solved.field.ravel() > 0) & ~inside & (wanted > 0)),
        "lower bound": share(inside & (x == low) & (wanted < 0)),
        "upper bound": share(inside & (x == high) & (wanted > 0)),
    }
    # Mass that is missing could come from beyond the support or the bound, so both may be named.
    if not (suspects := [name for name, each in shares.items() if each > _CONTRADICTED]):
        return result
    found = CONTRADICTED(suspects=suspects, share=max(shares.values()))
    return replace(result, findings=(*result.findings, found))
