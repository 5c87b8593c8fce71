"""Decides whether each row is searched for hits and stripes."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._corrections.hits import RemoveHits
from abba._corrections.phase import RetrievePhase
from abba._corrections.rings import RemoveRings
from abba._corrections.stripes import RemoveStripes
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.fringes import has_fringes
from abba._diagnose.detector.standing_pattern import pattern_over_noise
from abba._findings import Kind

# The detector's pattern over one ray's noise. Only the smooth part of one that is removed remains.
_NARROW_RINGS, _WIDE_RINGS = 0.3, 1.5

NARROW_RINGS = Kind(
    "rings-remain",
    "rings remain: a pattern of {ratio:.2g} times a ray's noise stays in all views, and was left "
    "as it is unlike the usual errors of gain; {remedy}",
    "pass --remove-rings, unless a wire or a thin tube lies on the axis",
)
WIDE_RINGS = Kind(
    "wide-rings-remain",
    "the pixels' gains differ from the flats' by {ratio:.2g} times a ray's noise; the smooth part "
    "of that cannot be told from the object, and remains as wide rings; {remedy}",
    "take more flats, close in time to the scan",
)


def decide_hits(survey: Survey, step: type[RemoveHits] = RemoveHits) -> None:
    """Have each row searched for stray hits, unless the user has turned that off."""
    if wanted := survey.asked("remove_hits"):
        survey.correct(step(order_of(survey), faint_too=wanted is True))
    else:
        survey.say(step.name, "left alone")


def decide_stripes(survey: Survey, may_keep_gains: bool = True) -> None:
    """Have each row searched for stripes, and tell that search of any fringes.

    Phase retrieval takes out the fine errors of gain by itself. To remove them first would take a
    little of each lingering fringe too, which the retrieval spreads into an arc.
    """
    if not survey.asked("remove_rings"):
        survey.say(RemoveStripes.name, "left alone")
        return
    is_retrieved = survey.asked("delta_beta") is not None
    fringed = is_retrieved or has_fringes(survey.corrected().values)
    survey.correct(RemoveStripes(order_of(survey), fringed, is_retrieved and may_keep_gains))


def decide_narrow_rings(survey: Survey) -> None:
    """Take out every narrow stripe, if the user asks for that."""
    if survey.asked("remove_rings") is True:
        survey.correct(RemoveRings())


def order_of(survey: Survey) -> Array | None:
    """What sorts the views by angle, or None if they rise or fall already."""
    if survey.turn:
        return None
    order = np.argsort(survey.angles, kind="stable")
    steps = np.diff(order)
    return None if (steps == 1).all() or (steps == -1).all() else order


def look_for_rings(survey: Survey) -> None:
    """Warn if the detector's pattern is so strong that rings remain after the stripes' removal."""
    if survey.asked("remove_rings") != "auto" or not survey.placement.is_circular:
        return
    assert survey.axis is not None
    order = order_of(survey)
    before, after = (
        pattern_over_noise(block.values[... if order is None else order], survey.axis.center)
        for block in (survey.before(RemoveStripes), survey.corrected())
    )
    if after > _NARROW_RINGS and not survey[RetrievePhase]:
        survey.warn(NARROW_RINGS(ratio=after))
    elif before > _WIDE_RINGS:
        survey.warn(WIDE_RINGS(ratio=before))
