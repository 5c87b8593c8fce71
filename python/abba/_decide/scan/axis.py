"""Settles which way the object turned, and where the rotation axis lies on the detector."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._corrections.block import Axis
from abba._corrections.resampling import shifted
from abba._decide.scan.level import travels_the_other_way
from abba._decide.scan.survey import Survey
from abba._diagnose.geometry.center import Center, locate_center, quick_center
from abba._diagnose.geometry.opposite_rays import Match, match
from abba._diagnose.geometry.roll import axis_slope
from abba._findings import Finding, Kind
from abba._geometry.circular import Circular

_CLEARLY = 0.75  # of the other direction's misfit
_SURE_ROLL = math.radians(0.1)  # a fit that is vaguer cannot say that there is none
_FINE = 0.1  # columns; a vaguer centre from a small copy may be bettered in the rows themselves

NO_CENTER = Kind(
    "center-not-found",
    "{reason}; the detector's middle is used, unless --center gives it",
    "pass --center",
)
WRONG_TRAVEL = Kind(
    "wrong-pitch-sign",
    "the object moves through the frames the other way than the pitch says; {remedy}",
    "pass --pitch {pitch:g}",
)
UNSURE_CENTER = Kind(
    "center-uncertain",
    lambda center, deviation, reason, remedy: (
        f"the rotation centre is uncertain: {center:g} ± {deviation:.2f} is used"
        f"{', as ' * bool(reason)}{reason}; {remedy}"
    ),
    "compare the slices of abba check, and pass --center",
)


def settle_travel(survey: Survey) -> None:
    """Negate a helix's logged heights if the frames ask for it, or warn of the pitch's sign."""
    placement = survey.placement
    if placement.heights is None or not travels_the_other_way(survey.recipe_so_far(), placement):
        return
    if survey.options.pitch is None:
        survey.placement = replace(placement, heights=-placement.heights)
    else:
        survey.warn(WRONG_TRAVEL(pitch=-survey.options.pitch))


def settle_direction(
    survey: Survey, match: Callable[[Array, Circular, float], Match | None] = match
) -> None:
    """Negate the angles if opposite rays ask for it. No header's sign holds for every machine."""
    options, pose = survey.options, survey.pose
    if not survey.contents.unsure or options.reverse or options.angles is not None:
        return
    is_clear = is_other = False
    if pose and pose.is_direction_clear:
        is_clear, is_other = True, pose.trial.fan < 0
    elif survey.placement.distances:
        rows, planar = survey.level()
        own, other = (match(rows, planar, speed) for speed in (1, -1))
        if own and other:
            better, worse = sorted([own.misfit, other.misfit])
            is_clear, is_other = better < _CLEARLY * worse, other.misfit < own.misfit
    if is_clear and is_other:
        survey.angles, survey.is_reversed = -survey.angles, True
        survey.pose = pose and replace(pose, trial=replace(pose.trial, fan=abs(pose.trial.fan)))
    survey.say("direction", "from opposite rays" if is_clear else "assumed; --reverse turns it")


def settle_slope(
    survey: Survey, measure: Callable[[Array, Array, Circular], float | None] = axis_slope
) -> None:
    """Settle the axis's slope: as asked, as the file says, or as the rows show."""
    contents, wanted = survey.contents, survey.asked("roll")
    stated = wanted if isinstance(wanted, float) else contents.roll
    survey.slope = math.tan(math.radians(stated or 0)) * survey.pixel_aspect
    if wanted == "auto" and (stated is None or contents.unsure) and not contents.rows_are_frames:
        pose, found = survey.pose, None
        if pose and "roll" in pose.differing:
            found = math.tan(pose.trial.roll) * survey.pixel_aspect
        elif not (pose and pose.has_all_rows and pose.estimates["roll"].deviation < _SURE_ROLL):
            found = measure(survey.corrected().values, np.array(survey.rows), survey.planar())
        if found and found * survey.slope <= 0:
            survey.slope = found


def search_center(survey: Survey) -> Center:
    """The centre of the pose, or else that by a quick look and by one that takes time to check it.

    Stripes mislead the search, but only the centre tells them from a tube on the axis. So each
    look corrects the rows about the axis that the one before has found.
    """
    if fitted := _fitted_center(survey):
        put_axis(survey, fitted)
        return fitted
    first, center = look(survey, quick_center), look(survey, locate_center)
    follows_it = survey.asked("remove_rings") or survey.asked("detector") == "curved"
    if abs(center.column - first.column) > 1 and follows_it:
        return look(survey, locate_center)
    return center


def _fitted_center(survey: Survey) -> Center | None:
    """The pose's centre, if it is sure and one row alone would mislead or tell less."""
    pose, is_slanted = survey.pose, bool(survey.placement.slant)
    if not pose or not (pose.has_all_rows or is_slanted) or (pose.trial.slant and not is_slanted):
        return None
    if pose.has_all_rows and survey.slope and not pose.trial.roll:
        return None  # without that roll, its centre is that of other rows
    found = pose.estimates["center"]
    center = Center(round(found.value, 2), found.deviation, ("opposite rays",))
    return None if center.doubtful or (found.deviation > _FINE and not is_slanted) else center


def settle_center(survey: Survey, search: Callable[[Survey], Center] = search_center) -> None:
    """Settle the column under the axis: as given, as the file says, or as it is found."""
    first, width = survey.contents.projections.first_column, survey.contents.projections.shape[2]
    stated, source = survey.options.center, "as given"
    if stated is None:
        stated, source = _center_in_the_file(survey), "from the file"
    if stated is not None:
        if not -0.5 <= stated - first <= width - 0.5:
            raise ValueError(
                f"the centre is {stated:g} ({source}) but the detector has "
                f"columns {first} to {first + width - 1}"
            )
        survey.say("center", f"{stated:g}, {source}")
        put_axis(survey, Center(stated - first, 0.0))
        return

    found = search(survey)
    how = ", the middle, as the scan cannot determine it"
    if found.ways:
        margin = f" ± {found.deviation:.2f}" if found.deviation else ""
        how = f"{margin}, found from {_listed(found.ways)}"
    survey.say("center", f"{first + found.column:g}{how}")
    if found.doubtful:
        survey.warn(_doubt(found, first))


def look(survey: Survey, find: Callable[[Array, Circular], Center]) -> Center:
    """The centre that is found in the rows as they are now. The axis is then put there."""
    found = find(*_upright_rows(survey))
    found = replace(found, column=round(found.column, 2))
    put_axis(survey, found)
    return found


def put_axis(survey: Survey, center: Center) -> None:
    """Settle that the axis passes through this centre, with the slope that is settled."""
    survey.axis = Axis(center.column, _pivot(survey), survey.slope, not center.doubtful)
    survey.center_uncertainty = center.deviation or None


def _pivot(survey: Survey) -> float:
    """The row in which the centre is given."""
    if survey.is_cone:
        return survey.placement.center_row
    chosen = survey.options.chosen_rows(survey.contents.projections.shape[1])
    return (chosen[0] + chosen[-1]) / 2


def _upright_rows(survey: Survey) -> tuple[Array, Circular]:
    """Rows that have the axis in one column, and their rays about the detector's middle."""
    rows, planar = survey.level()
    if survey.slope and not survey.is_cone:
        rows = shifted(rows.copy(), survey.slope * (np.array(survey.rows) - _pivot(survey)))
    elif survey.slope and survey.small_copy:  # the level rows may lie far from the source's
        away = np.array(survey.rows_of_the_level()) - _pivot(survey)
        rows = shifted(rows.copy(), survey.slope * away)
    return rows, planar.replace(center=(rows.shape[2] - 1) / 2)


def _center_in_the_file(survey: Survey) -> float | None:
    """The file's centre. If that can be read in several ways, the data say which is meant."""
    contents = survey.contents
    if contents.center is None or not contents.other_centers:
        return contents.center
    shown = quick_center(*_upright_rows(survey))
    if shown.obstacle:
        return contents.center
    column = contents.projections.first_column + shown.column
    return min([contents.center, *contents.other_centers], key=lambda at: abs(at - column))


def _listed(words: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _doubt(found: Center, first_column: int) -> Finding:
    column = first_column + found.column
    if not found.ways:
        reason = f"the scan cannot determine its rotation centre: {found.obstacle}"
        return NO_CENTER(reason=reason, middle=column)
    return UNSURE_CENTER(center=column, deviation=found.deviation, reason=found.obstacle)
