"""Decides how the frames of a rolled or a curved detector are resampled."""

from __future__ import annotations

import math

import numpy as np

from abba._corrections.curved import Flatten, check_fan
from abba._corrections.roll import Straighten
from abba._decide.scan.survey import Survey
from abba._findings import Kind
from abba._geometry.circular import fan_of

_FINER = 1.25  # flat columns for each curved one; fewer blur sharp edges, and more add noise to FBP

FRAMES_TURNED = Kind(
    "roll-frames-turned", "{degrees:.3g}°; the frames are turned", "--roll 0", "note"
)
DETECTOR_TURNED = Kind("roll-in-geometry", "{degrees:.3g}°; in the geometry", "--roll 0", "note")


def decide_straightening(survey: Survey) -> None:
    """Turn a stack's frames if its axis is rolled. A cone's geometry takes the roll up instead."""
    axis, name = survey.axis, Straighten.name
    assert axis is not None
    degrees = math.degrees(math.atan(axis.slope / survey.pixel_aspect))
    if not axis.slope:
        survey.say(name, "none found" if survey.asked("roll") == "auto" else "none")
    elif survey.is_cone:
        survey.say(name, DETECTOR_TURNED(degrees=degrees))
    else:
        survey.say(name, FRAMES_TURNED(degrees=degrees))
        survey.correct(Straighten(axis, survey.contents.projections.shape[2]))


def decide_flattening(survey: Survey) -> None:
    """Resample a curved detector to the flat one that touches it."""
    if survey.asked("detector") != "curved":
        return
    assert survey.axis is not None
    center, fan = survey.axis.center, fan_of(survey.planar())
    _, rows, columns = survey.contents.projections.shape
    ends = (np.array([-0.5, columns - 0.5]) - center) * fan
    check_fan(abs(ends).max())
    # With few views, the noise could not be told from the object between the true columns.
    finer = _FINER if len(survey.angles) >= columns else 1.0
    first, last = center + finer * np.tan(ends) / fan
    flat = range(math.ceil(first), math.floor(last) + 1)
    arc = math.degrees(np.ptp(ends))
    survey.say(Flatten.name, f"an arc of {arc:.3g}°, resampled to {len(flat)} flat columns")
    level = survey.placement.center_row if survey.is_cone else None
    survey.correct(Flatten(center, fan, flat, finer, level, rows))
