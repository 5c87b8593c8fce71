"""FA-GMRES, the default: GMRES on (F A + μ DᵀD) x = F b."""

from __future__ import annotations

import math

from abba._checks import Array
from abba._operators.sampling import Sampling
from abba._per_row.spectra import Spectra
from abba._reconstruct.methods.contract import refusal_of_L
from abba._reconstruct.methods.filtered import Filtered, FilteredSolver, in_words, obstacles
from abba._reconstruct.methods.one_step import OneStepSolver
from abba._reconstruct.methods.regularizer import Regularizer
from abba._reconstruct.methods.smoothing_weight import best_weight
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Needs, Request
from abba._reconstruct.planning.settings import Settings
from abba._solvers.algorithms import FA
from abba._solvers.penalty import FA_STEPS, Penalty, preconditioned

_LARGE = 512**2  # pixels in a slice
_OFF_THE_CIRCLE = 5  # steps; a helix needs no more, and laminography gains little with each


class FaGmres(Filtered):
    name, title = "fa", "FA-GMRES"
    needs = Needs(
        FA,
        back="filtered",
        within_view=True,
        denoisable=True,
        slab_cycle=4,
    )

    def objection(self, request: Request) -> str | None:
        if request.L is not None:
            return refusal_of_L(self)
        if objection := super().objection(request):
            return objection
        if request.settings.has_prior:
            return self.refusal("a prior or nonneg")
        found = obstacles(request)
        return self.refusal(in_words(found[0], request.settings)) if found else None

    def regularizer(self, settings: Settings, sampling: Sampling, open_ended: bool) -> Regularizer:
        return Tikhonov(sampling, open_ended)

    def solver(self, plan: Plan) -> FilteredSolver:
        if plan.shared is not None and plan.shared.one_step:
            return OneStepSolver(plan, self.regularizer_for(plan))
        return super().solver(plan)

    def projector_pairs(self, steps: int) -> float:
        return super().projector_pairs(steps + 1)


class Tikhonov(Regularizer):
    """A penalty of the squared differences between neighbouring pixels."""

    def automatic_regparam(self, spectra: Spectra, pixel_value: float) -> float:
        return self.sampling.unit_regparam * math.sqrt(best_weight(spectra, self.sampling))

    def penalty(self, chosen: Regularization, support: Array, weighted: bool) -> Penalty:
        sampling, tol_factor = self.sampling, self._tol_factor(weighted)
        weight = min(chosen.regparam / sampling.unit_regparam, 1e8) ** 2
        term = preconditioned(weight, sampling.axis_weights, sampling.gain, tol_factor >= 1)
        steps = FA_STEPS
        if math.prod(support.shape[-2:]) > _LARGE:  # its vectors cost as much as a few views do
            steps = min(max(2 + len(sampling.orbit.angles) // 15, 3), FA_STEPS)
        if not sampling.is_circular:
            steps = min(steps, _OFF_THE_CIRCLE)
        return Penalty(term, chosen.regparam, support, steps * (2 if weighted else 1), tol_factor)

    def _tol_factor(self, weighted: bool) -> float:
        """Where the data leave a part of the image open, the residual says less about the error."""
        if self.open_ended:
            return 0.03
        by_views = min(max(self.sampling.filled / 3, 0.3), 1.0)
        return by_views / self.cone_slowdown * (0.1 if weighted else 1)
