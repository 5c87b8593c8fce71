"""Settles which way the object turned, and where the rotation axis lies on the detector."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._corrections.block import Axis
from abba._corrections.resampling import shifted
from abba._diagnose.geometry.center import Center, locate_center, quick_center
from abba._diagnose.geometry.opposite_rays import match
from abba._diagnose.geometry.roll import axis_line
from abba._findings import Finding, Kind
from abba._geometry.circular import Circular
from abba._scans.level import travels_the_other_way
from abba._scans.survey import Survey

_CLEARLY = 0.75  # of the other direction's misfit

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
    placement, recipe = survey.placement, survey.recipe_so_far()
    if placement.heights is None or not travels_the_other_way(recipe, placement):
        return
    if survey.options.pitch is None:
        survey.placement = replace(placement, heights=-placement.heights)
    else:
        survey.warn(WRONG_TRAVEL(pitch=-survey.options.pitch))


def settle_direction(survey: Survey) -> None:
    """Negate the angles if opposite rays ask for it. No header's sign holds for every machine."""
    options = survey.options
    if not survey.contents.unsure or options.reverse or options.arc or options.angles is not None:
        return
    clear = False
    if survey.placement.distances:
        rows, planar = survey.level()
        own, other = (match(rows, planar, speed, survey.confirms) for speed in (1, -1))
        if own and other:
            better, worse = sorted([own.misfit, other.misfit])
            clear = better < _CLEARLY * worse
            if clear and other.misfit < own.misfit:
                survey.angles, survey.direction = -survey.angles, -1
    survey.say("direction", "from opposite rays" if clear else "assumed; --reverse turns it")


def locate_axis(survey: Survey) -> Center:
    """The centre, among the columns that are used. `survey` then holds the axis."""
    chosen = survey.options.chosen_rows(survey.contents.projections.shape[1])
    pivot = survey.placement.center_row if survey.is_cone else (chosen[0] + chosen[-1]) / 2
    middle, slope = survey.planar().center, _slope(survey)

    def look(final: bool) -> Center:
        rows, planar = survey.level()
        if slope and not survey.is_cone:
            rows = shifted(rows.copy(), slope * (np.array(survey.rows) - pivot))
        found = _center(survey, rows, planar.replace(center=middle), final)
        survey.axis = Axis(found.column, pivot, slope, not found.doubtful)
        return found

    # Stripes mislead the search, but only the centre tells them from a tube on the axis.
    stripes = survey.corrected().total()["stripes"]
    center = first = look(final=False)
    if stripes or survey.confirms:
        center = look(final=True)
    follows_it = survey.asked("remove_rings") or survey.asked("detector") == "curved"
    if survey.confirms and abs(center.column - first.column) > 1 and follows_it:
        center = look(final=True)
    if center.doubtful:
        survey.warn(_doubt(center, survey.contents.projections.first_column))
    return center


def _slope(survey: Survey) -> float:
    """Of the axis, in columns per row: as asked, as the file says, or as the rows show."""
    contents, wanted = survey.contents, survey.asked("roll")
    automatic = wanted == "auto"
    stated = wanted if isinstance(wanted, float) else contents.roll
    slope = math.tan(math.radians(stated or 0)) * survey.pixel_aspect
    if automatic and (stated is None or contents.unsure) and not contents.rows_are_frames:
        line = axis_line(
            survey.corrected().values, np.array(survey.rows), survey.planar(), survey.confirms
        )
        if line and line[1] * slope <= 0:
            return line[1]
    return slope


def _center(survey: Survey, rows: Array, planar: Circular, final: bool) -> Center:
    """The column under the axis. Only the `final` look takes the time to check it."""
    contents, first = survey.contents, survey.contents.projections.first_column
    if contents.other_centers and contents.center is not None:
        shown = quick_center(rows, planar, survey.confirms)
        if not shown.obstacle:
            readings = [contents.center, *contents.other_centers]
            contents.center = min(readings, key=lambda at: abs(at - first - shown.column))
    for stated, source in ((survey.options.center, "as given"), (contents.center, "from the file")):
        if stated is not None:
            if not -0.5 <= stated - first <= rows.shape[2] - 0.5:
                raise ValueError(
                    f"the centre is {stated:g} ({source}) but the detector has "
                    f"columns {first} to {first + rows.shape[2] - 1}"
                )
            survey.say("center", f"{stated:g}, {source}")
            return Center(stated - first, 0.0)
    if final and survey.confirms:
        found = locate_center(rows, planar)
    else:
        found = quick_center(rows, planar, survey.confirms)
    found = replace(found, column=round(found.column, 2))
    if not found.ways:
        survey.say(
            "center", f"{first + found.column:g}, the middle, as the scan cannot determine it"
        )
    else:
        margin = f" ± {found.deviation:.2f}" if found.deviation else ""
        survey.say("center", f"{first + found.column:g}{margin}, found from {_listed(found.ways)}")
    return found


def _listed(words: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _doubt(found: Center, first_column: int) -> Finding:
    column = first_column + found.column
    if not found.ways:
        reason = f"the scan cannot determine its rotation centre: {found.obstacle}"
        return NO_CENTER(reason=reason, middle=column)
    return UNSURE_CENTER(center=column, deviation=found.deviation, reason=found.obstacle)
