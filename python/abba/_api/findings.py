"""What a run tells the user: of its input, of what the scan does not see, and of its solves."""

from __future__ import annotations

from collections.abc import Sequence

from abba._corrections.repair import warn_of_repairs
from abba._decide.image.side_effects import side_effects
from abba._diagnose.geometry.mistakes import find_mistakes
from abba._findings import Finding, Kind
from abba._geometry.trajectories import Trajectory
from abba._reconstruct.coverage import (
    WIDE_NOT_EXTENDED,
    find_large_residual,
    find_limited_angle,
    padding_finding,
)
from abba._reconstruct.planning.grid import is_cut_off
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.sinks.tally import SliceRecord, Tally
from abba._reconstruct.sources.source import Source

# By how much the figures of a replay may differ, from the rounding of another kind of processor.
_SAME_DATA, _SAME_RESIDUAL = 1e-4, 0.02

STOPPED = Kind(
    "stopped-by-callback",
    lambda steps, remedy, **_: (
        f"the callback returned True, which ended a solve after {steps} step{'s' * (steps != 1)}, "
        f"so the image may be far from the one that abba would make; {remedy}"
    ),
    "to end the whole run and resume it later, pass cancel",
)
REPLAY_DIFFERS = Kind(
    "replay-differs",
    "the {what} of slice {slice} is {now:.6g} but was {then:.6g}, so this is not quite the "
    "report's image; {remedy}",
    "check that the scan's files are the same",
)
IN_SLABS = Kind(
    "solved-in-slabs",
    "to fit in memory, the volume is solved in slabs of {slices} slices; that changes most slices "
    "by under 2%, but those at an object's top and bottom, or of a rolled detector, by more; "
    "{remedy}",
    "allow more --memory to solve it whole",
    "hint",
)
NOISE_UNCERTAIN = Kind(
    "noise-uncertain",
    "the views are too few to tell the noise from the object, so the image is denoised less than "
    "usual, and the figures of its noise are rough",
    "pass a larger denoise, or --prior tv --nonneg",
    "hint",
)
NOISE_ROUGH = Kind(
    "noise-figures-rough",
    "the views are too few to tell the noise from the object, so the figures of the image's noise "
    "are rough",
    severity="note",
)


def findings_of_input(request: Request, plan: Plan) -> list[Finding]:
    """What is doubtful about the data and the options. The user hears of it before the work."""
    return [*findings_of_data(request.source), *side_effects(request, plan)]


def findings_of_data(source: Source) -> list[Finding]:
    """What is doubtful about the data. An array is searched for the common mistakes now."""
    mistakes = find_mistakes(*source.unchecked()) if source.unchecked else []
    return mistakes + source.findings()


def findings_of_coverage(request: Request, plan: Plan) -> list[Finding]:
    """What the scan does not see of the object. It needs no solve."""
    found = []
    is_always_padded = isinstance(plan.grid.geometry, Trajectory)  # along the axis
    holds_every_ray = request.source.is_section and plan.needs.iterative
    is_padded = request.settings.pad == "auto" and any(plan.grid.pad[is_always_padded:])
    if is_padded and not any(plan.grid.pad[-2:]) and (leaves := request.source.leaves_the_detector):
        is_padded = leaves()  # it is no fault that the object goes on beyond the chosen rows
    if is_padded and not holds_every_ray:
        found.append(padding_finding(plan.grid.pad, plan.extends_views))
    elif _is_cut_off_for_fbp(request, plan):
        found.append(WIDE_NOT_EXTENDED())
    is_divided = plan.division.cutter and plan.division.rows_per_slab < request.source.slices
    is_forced = request.settings.slab_rows is None and not is_always_padded  # a helix always is
    if is_divided and is_forced and plan.needs.iterative:
        found.append(IN_SLABS(slices=plan.division.rows_per_slab))
    if not plan.settings.has_prior:
        is_open = plan.settings.candidate == "auto" and plan.may_iterate
        found += find_limited_angle(plan.grid.geometry, is_open or plan.iteration is not None)
    return found


def _is_cut_off_for_fbp(request: Request, plan: Plan) -> bool:
    if plan.needs.iterative or plan.extends_views or plan.peak is not None:
        return False
    return is_cut_off(request.source.sample, plan.grid.geometry)


def findings_of_solves(plan: Plan, tally: Tally) -> list[Finding]:
    """What is doubtful about the solves that are tallied."""
    found = []
    if plan.noise is not None and not plan.noise.rays.measured:
        found.append(NOISE_UNCERTAIN())
    if plan.iteration is not None and not plan.iteration.is_noise_measured:
        found.append(NOISE_ROUGH())
    if stopped := [each for each in tally.slices if each.stop_reason == "callback"]:
        steps = min(each.iterations for each in stopped)
        found += [] if tally.remaining else [STOPPED(steps=steps, solves=len(stopped))]
    elif _residual_is_telling(plan) and not tally.remaining:
        cut_off = plan.field is not None and plan.field.beyond_view
        found += find_large_residual(tally.relative_residual, cut_off)
    return [*found, *warn_of_repairs(tally.counts), *tally.findings]


def _residual_is_telling(plan: Plan) -> bool:
    """Whether the residual is what the data leave unexplained, and not of the user's making."""
    settings = plan.settings
    if not plan.needs.iterative or plan.extends_views:  # the exterior's detail is left over
        return False
    prior_weight = settings.has_prior and isinstance(settings.regparam, float)
    return settings.stop == "auto" and (settings.regparam == "auto" or prior_weight)


def findings_of_replay(recorded: Sequence[SliceRecord], tally: Tally) -> list[Finding]:
    """A finding if a slice's data or its residual are not what the replayed run recorded."""
    earlier = {each.slice: each for each in recorded}
    for now in tally.slices if not tally.remaining else ():
        then = earlier.get(now.slice, now)
        for what, one, other, share in (
            ("data's norm", now.data_norm, then.data_norm, _SAME_DATA),
            ("residual", now.relative_residual, then.relative_residual, _SAME_RESIDUAL),
        ):
            if other is not None and abs(one - other) > share * other:
                return [REPLAY_DIFFERS(what=what, slice=now.slice, now=one, then=other)]
    return []
