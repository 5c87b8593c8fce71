"""Decides on the regularization that all slabs of a volume or a series must share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._decide.image.strengths import Strengths
from abba._geometry.trajectories import Laminography
from abba._reconstruct.methods.contract import Problem
from abba._reconstruct.methods.filtered import Filtered
from abba._reconstruct.methods.hybrid import Hybrid
from abba._reconstruct.methods.table import FA_GMRES, method_of
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sources.source import Source
from abba._samples import sample_of, spread

_FRAMES = 8  # of a series, from which its regularization is estimated
WIDE_PLATE = 2  # steps; more would press what lies beyond the image into its outer slices


def shared_regularization(
    plan: Plan, source: Source, known: Strengths | None
) -> Regularization | None:
    """The regularization of an image that is not denoised; None if each slice chooses its own."""
    method = method_of(plan)
    if isinstance(method, Hybrid):
        rule = plan.settings.regparam
        is_shared = callable(rule) or (isinstance(rule, str) and rule != "optimal")
        if plan.division.cutter is None or not is_shared:
            return None
        return Regularization(known.regparam) if known else _of_the_middle_slab(plan, source)
    if not isinstance(method, Filtered) or not (plan.timeline or plan.grid.geometry.ndim == 3):
        return None

    shared = (_of_a_series if plan.timeline else _of_a_volume)(method, plan, source)
    if method is FA_GMRES and is_wide_plate(plan):
        shared = replace(shared, steps=WIDE_PLATE)
    return replace(shared, regparam=known.regparam) if known else shared


def is_wide_plate(plan: Plan) -> bool:
    """Whether this is laminography of a plate that goes on beyond the image."""
    return isinstance(plan.grid.geometry, Laminography) and plan.extends_views


def _of_the_middle_slab(plan: Plan, source: Source) -> Regularization:
    """The λ that a solve of the middle slab arrives at, and its steps.

    The automatic stop comes sooner under a λ that is given, so the slabs cannot be left to it.
    """
    slabs = plan.division.slabs(source)
    middle = slabs[len(slabs) // 2]
    solver = method_of(plan).solver(plan.of_slab(middle))
    b, _, weights, _ = source.reader(plan.division.rows_of(middle), plan.counted)()
    result = solver.solve(Problem(solver.A, solver.B, b, weights))
    has_stopped = result.stop_reason == "auto" and not plan.settings.has_prior
    return Regularization(result.regparam, steps=result.iterations if has_stopped else None)


def _of_a_volume(method: Filtered, plan: Plan, source: Source) -> Regularization:
    """The regularization for the whole volume, chosen on a sample of rows however it is divided."""
    if not (plan.counted or source.weighted or source.smoothed):
        return method.estimate(plan, source.sample, None, source.binned_rows)
    if source.sampled_views is not None:
        b, _, trust, _ = source.reader(source.sampled_views, plan.counted)()
        return method.estimate(plan, sample_of(b), None if trust is None else sample_of(trust))
    rows = [source.reader(range(r, r + 1), plan.counted)() for r in spread(range(source.rows))]
    b = np.concatenate([row.data for row in rows], axis=1)
    weights = [row.weights for row in rows if row.weights is not None]
    return method.estimate(plan, b, np.concatenate(weights, axis=1) if weights else None)


def _of_a_series(method: Filtered, plan: Plan, source: Source) -> Regularization:
    """The mean over some frames, because the few views of one give an erratic noise level."""
    estimates = []
    for frame in sorted({(2 * i + 1) * source.rows // (2 * _FRAMES) for i in range(_FRAMES)}):
        b, _, weights, _ = source.reader(range(frame, frame + 1), plan.counted)()
        weights = None if weights is None else sample_of(weights)
        own = method.estimate(plan.of_frame(frame), sample_of(b), weights)
        estimates.append((own.regparam, own.noise_deviation, own.pixel_value, own.full_weight))
    mean, given = Regularization(*np.mean(estimates, axis=0).tolist()), plan.settings.regparam
    return replace(mean, regparam=given) if isinstance(given, float) else mean
