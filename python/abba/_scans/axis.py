"""Settles which way the object turned, and where the rotation axis lies on the detector."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from abba._checks import Array
from abba._corrections.block import Axis
from abba._corrections.resampling import shifted
from abba._diagnose.center import find_center, match
from abba._diagnose.roll import axis_line
from abba._findings import Finding, Kind
from abba._geometry.circular import Circular
from abba._scans.survey import Survey

_CLEARLY = 0.75  # of the other direction's misfit

NO_CENTER = Kind(
    "center-not-found",
    "{reason}; the detector's middle is used, unless --center gives it",
    "pass --center",
)


def settle_direction(survey: Survey) -> None:
    """Negate the angles if opposite rays ask for it. No header's sign holds for every machine."""
    options = survey.options
    if not survey.contents.unsure or options.reverse or options.arc or options.angles is not None:
        return
    planar, clear = survey.planar(), False
    if planar.divergent:
        rows = survey.level_rows()
        own, other = (match(rows, planar, speed) for speed in (1, -1))
        if own and other:
            better, worse = sorted([own.misfit, other.misfit])
            clear = better < _CLEARLY * worse
            if clear and other.misfit < own.misfit:
                survey.angles = -survey.angles
    survey.say("direction", "from opposite rays" if clear else "assumed; --reverse turns it")


def locate_axis(survey: Survey) -> Axis:
    """The rotation axis, which `survey` then holds too."""
    chosen = survey.options.chosen_rows(survey.contents.projections.shape[1])
    pivot = survey.placement.center_row if survey.is_cone else (chosen[0] + chosen[-1]) / 2
    planar, slope = survey.planar(), _slope(survey)
    # Without the centre, a tube on the axis may be taken for stripes. It then gets a second look.
    looks = 2 if survey.corrected().total()["stripes"] else 1
    for _ in range(looks):
        rows = survey.level_rows()
        if slope and not survey.is_cone:
            rows = shifted(rows.copy(), slope * (np.array(survey.rows) - pivot))
        center, failure = _center(survey, rows, planar)
        survey.axis = axis = Axis(center, pivot, slope)
    if failure:
        survey.warn(failure)
    return axis


def _slope(survey: Survey) -> float:
    """Of the axis, in columns per row: as asked, as the file says, or as the rows show."""
    contents, wanted = survey.contents, survey.asked("roll")
    automatic = wanted == "auto"
    stated = wanted if isinstance(wanted, float) else contents.roll
    slope = math.tan(math.radians(stated or 0)) * survey.pixel_aspect
    if automatic and (stated is None or contents.unsure) and not contents.rows_are_frames:
        line = axis_line(survey.corrected().values, np.array(survey.rows), survey.planar())
        if line and line[1] * slope <= 0:
            return line[1]
    return slope


def _center(survey: Survey, rows: Array, planar: Circular) -> tuple[float, Finding | None]:
    """The column under the axis, and a finding if it had to be guessed."""
    columns, contents = rows.shape[2], survey.contents
    if contents.other_centers and contents.center is not None:
        with suppress(ValueError):
            shown = find_center(rows, planar)
            readings = [contents.center, *contents.other_centers]
            contents.center = min(readings, key=lambda reading: abs(reading - shown))
    for center, source in ((survey.options.center, "as given"), (contents.center, "from the file")):
        if center is not None:
            if not -0.5 <= center <= columns - 0.5:
                raise ValueError(
                    f"the centre is {center:g} ({source}) but the detector has "
                    f"columns 0 to {columns - 1}"
                )
            survey.say("center", f"{center:g}, {source}")
            return center, None
    try:
        center = round(find_center(rows, planar), 2)
    except ValueError as reason:
        middle = (columns - 1) / 2
        survey.say("center", f"{middle:g}, the middle, as the scan cannot determine it")
        return middle, NO_CENTER(reason=str(reason), middle=middle)
    survey.say("center", f"{center:g}, found from opposite rays")
    return center, None
