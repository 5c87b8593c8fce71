"""Decides which views are left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from abba._checks import Array
from abba._corrections.views import SkipViews
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.obstacles import find_obstacles
from abba._diagnose.detector.stray_frames import Strays, blank_frames, find_strays, spell
from abba._diagnose.geometry.arc import seam
from abba._findings import Kind

_KEEP_ALL = "--skip-views none"


def _strays(remedy: str = "", **found: Any) -> str:
    return Strays(**found).describe()


SKIPPED = Kind(
    "views-skipped", lambda views, **_: f"{spell(views)} are left out, as asked", _KEEP_ALL, "note"
)
BAD_VIEWS_SKIPPED = Kind(
    "bad-views-skipped",
    lambda count, **found: f"{count} are left out: {_strays(**found)}",
    _KEEP_ALL,
    "note",
)
BAD_VIEWS = Kind(
    "bad-views",
    lambda count, total, remedy, **found: (
        f"{count} of {total} views are left out, counted from 0: {_strays(**found)}; {remedy}"
    ),
    f"{_KEEP_ALL} keeps them",
)
OBSTRUCTED = Kind(
    "views-obstructed",
    lambda views, remedy: (
        f"something outside the field of view, such as a rig's post, crosses views {spell(views)}; "
        f"they are kept; {remedy}"
    ),
    lambda views: f"--skip-views {spell(views)} leaves them out",
)


def find_bad_views(survey: Survey, blank: Array) -> Strays:
    """The views that do not belong, also behind a rig's post. `blank` marks those without beam."""
    rows = survey.corrected().values
    obstacles = find_obstacles(rows, survey.angles)
    is_section = survey.layer or survey.options.thickness  # whose steep views are the darkest
    if obstacles.translucent.any() and not is_section:
        survey.warn(OBSTRUCTED(views=np.flatnonzero(obstacles.translucent).tolist()))
    return find_strays(rows, blank, survey.angles, obstacles.opaque)


def decide_views(survey: Survey, find: Callable[[Survey, Array], Strays] = find_bad_views) -> None:
    """Leave out the views that the user lists, or else those that are found not to belong."""
    asked, total = survey.asked("skip_views"), survey.contents.projections.shape[0]
    skipped = _listed(asked, total) if asked and asked != "auto" else []
    survey.say(SkipViews.name, SKIPPED(views=skipped) if skipped else "all are used")
    # A view of a time series holds all times, and is not bad as a whole.
    if asked == "auto" and not survey.contents.rows_are_frames:
        readings = survey.before(SkipViews).values
        measured = readings > 0 if survey.calibration.is_intensity else np.isfinite(readings)
        strays = _without_returns(survey, find(survey, blank_frames(measured)))
        if skipped := strays.all:
            survey.say(SkipViews.name, BAD_VIEWS_SKIPPED(count=len(skipped), **vars(strays)))
            survey.warn(BAD_VIEWS(count=len(skipped), total=total, **vars(strays)))
    if skipped:
        kept = np.delete(np.arange(total), skipped)
        survey.angles = survey.angles[np.isin(survey.before(SkipViews).views, kept)]
        survey.correct(SkipViews(kept))


def _listed(text: str, count: int) -> list[int]:
    """The views that a text such as "7,180:183" names, among `count`."""
    listed: set[int] = set()
    for item in filter(None, text.split(",")):
        if ":" in item:
            ends = (int(end) if end else None for end in item.split(":"))
            listed.update(range(count)[slice(*ends)])
        elif -count <= int(item) < count:
            listed.add(int(item) % count)
        else:
            raise ValueError(f"--skip-views names {item}, but the scan has views 0 to {count - 1}")
    if len(listed) == count:
        raise ValueError("--skip-views leaves no view")
    return sorted(listed)


def _without_returns(survey: Survey, strays: Strays) -> Strays:
    """The strays, with the frames that scanners add at 180°, 90° and 0° to judge drift.

    An arc does not count those frames, so the sample's angles are spread over the others.
    """
    total = count = len(survey.angles)
    while count - 1 in strays.other_angle:
        count -= 1
    arc = survey.asked("arc")
    if count == total or arc is None or survey.asked("sweeps") > 1:
        return strays
    half = abs(arc - 180) < 1
    closes = half or abs(arc - 360) < 1
    if closes and seam(survey.corrected().values[:count], half) < 0.5:
        count -= 1
    survey.angles = survey.angles * total / count
    survey.say("angles", f"by the first {count} views", adding=True)
    return replace(strays, other_angle=sorted({*strays.other_angle, count}))
