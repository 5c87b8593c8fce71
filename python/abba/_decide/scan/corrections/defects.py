"""Decides whether each row is searched for hits and stripes."""

from __future__ import annotations

import numpy as np

from abba._checks import Array
from abba._corrections.hits import RemoveHits
from abba._corrections.rings import RemoveRings
from abba._corrections.stripes import RemoveStripes
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.fringes import has_fringes


def decide_hits(survey: Survey, step: type[RemoveHits] = RemoveHits) -> None:
    """Have each row searched for stray hits, unless the user has turned that off."""
    if wanted := survey.asked("remove_hits"):
        survey.correct(step(order_of(survey), faint_too=wanted is True))
    else:
        survey.say(step.name, "left alone")


def decide_stripes(survey: Survey) -> None:
    """Have each row searched for stripes, and tell that search of any fringes."""
    if not survey.asked("remove_rings"):
        survey.say(RemoveStripes.name, "left alone")
        return
    fringed = survey.asked("delta_beta") is not None or has_fringes(survey.corrected().values)
    survey.correct(RemoveStripes(order_of(survey), fringed))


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
