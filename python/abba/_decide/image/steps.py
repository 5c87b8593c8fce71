"""Decides how many steps a denoised image takes, and whether one back projection will do."""

from __future__ import annotations

from dataclasses import replace

from abba._geometry import Geometry
from abba._operators.sampling import Sampling
from abba._reconstruct.denoising.response import Response
from abba._reconstruct.methods.coarse_cone import LEAST_FACTOR
from abba._reconstruct.methods.filtered import is_open_ended
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.grid import Field
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.settings import Settings
from abba._solvers.host import norm_of
from abba._solvers.penalty import USUAL_TOLERANCE

_FEWEST_STEPS = 2  # after one, a sharp image still has errors that are as large as faint noise
# Of the noise. Steps that change the image by less do not lower its error once it is denoised.
_SMALL_GAIN, _SMALL_GAIN_IF_DENSE = 0.7, 1.2
# Radians per pixel, up to which the views fill the spectrum.
_DENSE = 1.5, 2.5  # in 2D and in a cone
_SPARSE = 0.55  # below it, steps lower a noisy scan's error although they change little
# The pixels across a large cone's coarse copy, and its steps. Steps gain more than pixels do, so
# these give a lower error than the usual ones, in half the time.
_COARSE_PIXELS, _COARSE_STEPS = 56, 18


def with_a_coarser_copy(shared: Regularization, geometry: Geometry) -> Regularization:
    """The regularization of a cone in one step, whose copy is coarser than usual if it is large."""
    if geometry.ndim == 2 or min(geometry.image_shape[1:]) // _COARSE_PIXELS <= LEAST_FACTOR:
        return shared
    return replace(shared, coarse_pixels=_COARSE_PIXELS, coarse_steps=_COARSE_STEPS)


def is_dense(geometry: Geometry) -> bool:
    """Whether the views fill nearly all of the image's spectrum."""
    return bool(Sampling(geometry).filled > _DENSE[geometry.ndim - 2])


def may_take_one_step(settings: Settings, geometry: Geometry, field: Field | None) -> bool:
    """Whether the scan is complete, large and not sparse, and the steps are left to abba."""
    sampling = Sampling(geometry)
    automatic = settings.stop == "auto" and settings.tol >= USUAL_TOLERANCE
    is_large = settings.engine in ("fourier", "tiled")
    return (
        automatic
        and is_large
        and settings.denoise is not None
        and bool(sampling.filled > _SPARSE)
        and sampling.is_circular
        and not is_open_ended(sampling, field)
    )


def takes_one_step(settings: Settings, geometry: Geometry, field: Field | None) -> bool:
    """Whether it is sure, before anything is solved, that the scan takes one step."""
    return (
        geometry.ndim == 3 and may_take_one_step(settings, geometry, field) and is_dense(geometry)
    )


def choose_steps(
    plan: Plan, response: Response, smoothed: bool, may_improve: bool
) -> tuple[int, bool]:
    """The steps that the scan's small copy takes, and whether one will stand in for them.

    `smoothed` data have had phase retrieval, whose own errors outweigh what steps gain. With
    `may_improve`, an object that is wider than the detector is judged in its middle. What steps
    change at the rim of the field of view does not lower its error.
    """
    steps, geometry = max(response.steps_by_the_rule(), _FEWEST_STEPS), plan.grid.geometry
    if plan.weighted or not may_take_one_step(plan.settings, geometry, plan.field):
        return steps, False
    dense = is_dense(geometry)
    if geometry.ndim == 3 or (dense and smoothed):  # a cone takes its steps on a coarse copy
        return steps, dense
    change, noise = response.change_by_steps(steps, may_improve and plan.extends_views)
    return steps, norm_of(change) < (_SMALL_GAIN_IF_DENSE if dense else _SMALL_GAIN) * norm_of(
        noise
    )
