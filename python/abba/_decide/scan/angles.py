"""Settles at which angles the views were taken."""

from __future__ import annotations

import numpy as np

from abba import _checks
from abba._checks import Array
from abba._decide.scan.survey import Survey
from abba._diagnose.geometry.angle_unit import settle_unit
from abba._findings import Kind
from abba._formats.angle_list import without_repeats
from abba._formats.contents import Contents
from abba._scans.options import ScanOptions
from abba._scans.views import GivenAngles

_LARGEST = 1e9  # radians; beyond that, rounding alone would move a view

ARC_ASSUMED = Kind(
    "arc-assumed", "the file has no angles, so {degrees:g}° are assumed; {remedy}", "see --arc"
)
ARC_LIKE_RADIANS = Kind(
    "arc-like-radians",
    "--arc is in degrees, and {degrees:g}° looks like radians",
    "pass --arc in degrees",
)


class NoAnglesError(ValueError):
    """The scan has no angles. What was understood of the rest is in `steps`."""

    steps: dict[str, str]


def settle_angles(survey: Survey) -> None:
    """Settle the angles of all stored views, and of those that are sampled."""
    angles, how = in_radians(survey.contents, survey.options, survey.opened.angles)
    turn = survey.turn
    survey.stored_angles = angles
    survey.angles = angles if turn is None else angles[turn.start : turn.stop]
    survey.say("angles", how)


def in_radians(contents: Contents, options: ScanOptions, given: GivenAngles) -> tuple[Array, str]:
    """The angles of the views, and how they were arrived at."""
    views, (angles, claimed, source) = contents.projections.shape[0], given
    if angles is None:
        arc = options.arc or contents.default_arc
        if arc is None:
            raise NoAnglesError(
                f"the scan has {views} views but no angles; pass --arc DEGREES for evenly spaced "
                "views (such as --arc 180), or --angles FILE"
            )
        if options.arc is None:
            contents.findings.append(ARC_ASSUMED(degrees=arc))
        elif arc < 7:
            contents.findings.append(ARC_LIKE_RADIANS(degrees=arc))
        taken = (
            len(contents.present)
            if contents.gaps_are_views and contents.present is not None
            else views
        )
        radians, how = np.deg2rad(np.arange(taken) * arc / taken), f"evenly spaced over {arc:g}°"
        if options.sweeps > 1:
            radians = np.concatenate(
                [radians[k :: options.sweeps] for k in range(min(options.sweeps, taken))]
            )
            how += f", in {options.sweeps} interlaced sweeps"
        radians = contents.of_present(radians) if taken > views else radians
    else:
        kept = _checks.finite(f"the list of angles in {source}", without_repeats(angles, views))
        unit = settle_unit(kept, options.angle_unit, claimed, contents.findings)
        radians = np.deg2rad(kept) if unit == "deg" else kept
        how = f"from {source}, in {'degrees' if unit == 'deg' else 'radians'}"
        how += "" if options.angle_unit or claimed else " (judged by span and step)"
        how += f", less {len(angles) - views} repeats at the ends" * (len(angles) > views)
    if (largest := abs(radians).max()) > _LARGEST:
        raise ValueError(
            f"the angles from {source} reach {largest:.3g} radians, which is far too many"
        )
    if views > 1 and np.ptp(radians) == 0:
        raise ValueError(f"all {views} angles in {source} are the same; pass --arc or --angles")
    if contents.reverse != options.reverse:
        return -radians, how + ", reversed"
    return radians, how
