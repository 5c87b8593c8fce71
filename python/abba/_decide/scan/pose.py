"""Fits how a fan's or a cone's detector stands to the axis, and settles its slant and its tilt."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._corrections.align import Align
from abba._decide.scan.survey import Survey
from abba._diagnose.geometry.mirrored_views import NAMES, detail_by_row
from abba._diagnose.geometry.pose import Pose, fit_pose
from abba._diagnose.overview import Overview
from abba._findings import Kind
from abba._geometry.angles import covered_arc

_FEWEST = 16  # views and columns
_AIR = 0.15  # of the fullest row's detail; a row with less shows too little of the object
_FULL = 0.5  # of that, which the row that stands in for it must have
_WHOLE_TURN = math.radians(340)
_CLEAR_IN_A_SLICE = 10.0  # standard errors; those of a gel's frames were half of their scatter
_STEEPEST = math.radians(10)  # a larger slant would have been seen, so it is another fault

SLANTED = Kind(
    "slant-in-geometry",
    lambda degrees, deviation, **_: (
        f"{degrees:.3g}°{f' ± {deviation:.2g}°' if deviation else ''}; in the geometry"
    ),
    "--slant 0",
    "note",
)


def settle_overview(survey: Survey) -> None:
    """Read a small copy of a cone, and settle which of its rows stands for a slice."""
    if not survey.is_cone or not _has_a_rig(survey):
        return
    survey.small_copy = copy = survey.read_small_copy()
    detail = detail_by_row(copy.values)
    away = abs(copy.first_row + copy.down * np.arange(len(detail)) - survey.placement.center_row)
    if detail[away.argmin()] < _AIR * detail.max():
        nearest = np.where(detail >= _FULL * detail.max(), away, np.inf).argmin()
        survey.level_row = copy.stored_row(int(nearest))


def settle_pose(survey: Survey) -> None:
    """Fit the centre, the roll, the slant, the arc and the direction, for later questions."""
    if not survey.placement.distances or not _has_a_rig(survey):
        return
    rig, columns = survey.stated_rig(), survey.contents.projections.shape[2]
    # Only over a whole turn do a cone's opposite rays agree beyond the level of the source.
    copy = survey.small_copy if covered_arc(survey.angles) > _WHOLE_TURN else None
    if copy:
        overview, names = copy.seen_by(rig, survey.angles), set(NAMES)
    elif survey.is_cone and round(rig.center_row) not in survey.rows_of_the_level():
        return
    else:
        overview = Overview.of_rows(*survey.level(), slant=rig.slant)
        names = set(NAMES) - {"roll"}
    scale = copy.across if copy else columns // overview.values.shape[2]
    pose = fit_pose(overview, names, scale)
    is_sound = pose and pose.matches and abs(pose.trial.slant - rig.slant) < _STEEPEST
    survey.pose = pose.in_pixels_of(scale) if pose and is_sound else None


def settle_pose_of_aligned_views(survey: Survey) -> None:
    """Read and fit again if the views have been moved since."""
    if (aligning := survey[Align]) and aligning.shifts.any():
        settle_overview(survey)
        settle_pose(survey)


def settle_slant(survey: Survey) -> None:
    """Settle the detector's slant, as it is given or found, and its tilt, as it is given."""
    asked, tilt, pose = survey.asked("slant"), survey.options.detector_tilt or 0.0, survey.pose
    slant, deviation = asked if isinstance(asked, float) else 0.0, None
    if (slant or tilt) and (not survey.placement.distances or survey.asked("detector") == "curved"):
        raise ValueError(
            f"{'--slant' if slant else '--detector-tilt'} needs a flat detector and a fan or a "
            "cone beam (--source-origin)"
        )
    if asked == "auto" and pose and _shows_a_slant(pose):
        found = pose.estimates["slant"]
        slant, deviation = round(math.degrees(found.value), 3), math.degrees(found.deviation)
    if slant:
        survey.say("slant", SLANTED(degrees=slant, deviation=deviation))
    if slant or tilt:
        survey.placement = replace(survey.placement, slant=slant, detector_tilt=tilt)
        survey.say("geometry", survey.placement.describe())


def _shows_a_slant(pose: Pose) -> bool:
    """One slice must show it more clearly: a sample that changes as it turns feigns some there."""
    if "slant" not in pose.differing:
        return False
    found = pose.estimates["slant"]
    return pose.has_all_rows or abs(found.value) > _CLEAR_IN_A_SLICE * found.deviation


def _has_a_rig(survey: Survey) -> bool:
    """Whether it is a circular scan with a flat detector, and large enough to be measured."""
    is_small = min(len(survey.angles), survey.contents.projections.shape[2]) < _FEWEST
    return survey.placement.is_circular and survey.asked("detector") != "curved" and not is_small
