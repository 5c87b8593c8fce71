"""The methods that `reconstruct` offers."""

from __future__ import annotations

from abba import _checks
from abba._reconstruct.methods.contract import Method
from abba._reconstruct.methods.fa_gmres import FaGmres
from abba._reconstruct.methods.fbp import Fbp
from abba._reconstruct.methods.fista import Fista
from abba._reconstruct.methods.hybrid import Hybrid
from abba._reconstruct.planning.plan import Plan
from abba._solvers.algorithms import AB, BA, LSMR, LSQR

# The three that "auto" chooses among.
FA_GMRES, FISTA, AB_GMRES = FaGmres(), Fista(), Hybrid(AB, "AB-GMRES", back="pixel")

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        FA_GMRES,
        FISTA,
        AB_GMRES,
        Hybrid(BA, "BA-GMRES", back="pixel"),
        Hybrid(LSQR, "LSQR", back="transpose"),
        Hybrid(LSMR, "LSMR", back="transpose"),
        Fbp(),
    )
}


def named(name: str) -> Method | None:
    """The method with this name, or None for "auto"."""
    _checks.choice("method", name, ("auto", *METHODS))
    return METHODS.get(name)


def method_of(plan: Plan) -> Method:
    """The method that carries out this plan."""
    return METHODS[plan.settings.method]
