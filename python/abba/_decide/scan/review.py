"""Looks at what the decisions make of the sample, and says what is doubtful. It changes nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._corrections.beam import LevelBeam
from abba._corrections.contract import Correction
from abba._corrections.gaps import MarkGaps
from abba._corrections.per_sinogram import SinogramCorrection
from abba._corrections.repair import Repair
from abba._corrections.resampling import shifted
from abba._corrections.rings import RemoveRings
from abba._corrections.roll import Straighten
from abba._corrections.stripes import RemoveStripes
from abba._decide.scan.motion import find_motion
from abba._decide.scan.survey import Survey
from abba._diagnose.detector.stray_frames import spell
from abba._diagnose.geometry.mistakes import (
    WRONG_DIRECTION,
    find_mistakes,
    for_falling_angles,
    is_refuted,
)
from abba._diagnose.geometry.sideways import find_sideways
from abba._diagnose.geometry.sinogram_pages import find_sinogram_pages
from abba._diagnose.image_change import LARGE, image_change
from abba._findings import Finding, Kind
from abba._geometry.circular import Circular
from abba._per_row.marks import marked_columns
from abba._scans.assembly import binned_rows
from abba._scans.views import axis_names

_ORIENTATIONS = {
    2: "y falls from each row of a slice to the next; a cone beam's slices are upside down to that",
    3: "y rises from each row of a slice to the next; a fan beam's slice is upside down to that",
}

COLUMN_GAPS = Kind(
    "gap-columns-filled",
    lambda columns, **_: (
        f"columns {spell(columns)} hold a mark and no readings, and are interpolated"
    ),
    severity="note",
)
STARVED = Kind(
    "photon-starvation",
    "no photon got through on {share:.2%} of the rays; they count as half a photon, so the "
    "densest parts come out too faint and cast streaks; {remedy}",
    "scan with a harder beam or for longer",
)
FILTERED = Kind("rings-filtered", "removed", "--no-remove-rings", "note")
LARGE_CORRECTION = Kind(
    "large-correction",
    "the correction of the {step} changes the image by about {share:.0%}; abba check shows what it "
    "takes out, and {remedy}",
    "{flag} turns it off",
    "hint",
)


def count_defects(survey: Survey) -> None:
    """Say what the rules for each row have found in the sampled rows."""
    (values, counts), rows = survey.final(), len(survey.rows)
    if survey[MarkGaps]:
        stored = survey.before(MarkGaps).values.swapaxes(0, 1)
        if len(marked := np.flatnonzero(np.any([*map(marked_columns, stored)], axis=0))):
            first = survey.contents.projections.first_column
            survey.say(MarkGaps.name, COLUMN_GAPS(columns=(first + marked).tolist()))
    if counts["starved"]:
        survey.warn(STARVED(share=counts["starved"] / values.size))
    survey.say(
        Repair.name,
        f"{counts['repaired']} of {values.size} values in {rows} sampled rows are dead, zero or "
        "NaN, and are interpolated",
    )
    for step in survey.recipe().corrections:
        if isinstance(step, SinogramCorrection):
            survey.say(step.name, step.summarize(counts, rows) or "none found")
    if survey[RemoveRings]:
        survey.say(RemoveStripes.name, FILTERED())


def look_for_mistakes(
    survey: Survey, motion: Callable[[Survey, Array, Circular], list[Finding]] = find_motion
) -> None:
    """Warn of wrong angles, distances, axes or values, and of a sample that moved."""
    is_circular = survey.placement.is_circular
    if is_circular and (other_axes := _find_other_axes(survey)):
        survey.findings.extend(other_axes)
        return
    if survey.is_cone or survey.asked("detector") == "curved":
        rows, planar = survey.level()
    else:
        rows, planar = survey.final()[0], survey.planar()
    logged = survey.calibration.is_intensity and survey.options.data is None
    # Other rows than a circle's level ones only resemble slices, too little to judge the geometry.
    are_slices = is_circular and survey.level_row is None
    judged = planar if are_slices else planar._with_image(planar.image_shape)
    first_column = survey.contents.projections.first_column
    mistakes = find_mistakes(rows, judged, logged, first_column)
    if (pose := survey.pose) and pose.has_all_rows:
        mistakes = [each for each in mistakes if not is_refuted(each, pose.estimates["speed"])]
    if pose and pose.is_direction_clear and pose.trial.fan < 0:
        # The fit has seen all rows, and whatever else these few suggest may come of the direction.
        mistakes = [WRONG_DIRECTION()]
    survey.findings.extend(map(for_falling_angles, mistakes) if _falls(survey) else mistakes)
    survey.findings.extend(motion(survey, rows, planar))


def _falls(survey: Survey) -> bool:
    """Whether `--arc` alone would turn the direction round, and that would not be noticed."""
    turned = np.unwrap(survey.stored_angles)
    rises = survey.contents.reverse == survey.options.reverse
    is_found = survey.contents.unsure and survey.pose and survey.pose.is_direction_clear
    return (turned[-1] > turned[0]) != rises and not is_found and not survey.options.reverse


def _find_other_axes(survey: Survey) -> list[Finding]:
    if (frames := survey.whole_attenuation()) is None:
        return []

    def with_swapped(letters: str) -> str:
        axes = survey.contents.projections.axes.replace("-", "")
        return axis_names(axes.translate(str.maketrans(letters, letters[::-1]))).replace(" ", "")

    is_open = not survey.contents.axes_known and survey.opened.angles.values is None
    is_open |= not survey.contents.axes_known and len(survey.stored_angles) == frames.shape[1]
    pages = find_sinogram_pages(frames, with_swapped("ar")) if is_open else []
    return pages or find_sideways(frames, with_swapped("rc"))


def look_for_large_corrections(survey: Survey) -> None:
    """Name each automatic correction that changes the sample's image much."""
    changes = survey.changes()
    if not any(found.remedy for found in changes.values()):
        return
    recipe, axis = replace(survey.recipe_so_far(), axis=survey.axis), survey.axis
    block = recipe.read(survey.rows[:: len(survey.rows) // 3 + 1])
    shares: dict[type[Correction], float] = {}
    for correction in recipe.corrections:
        counts = isinstance(correction, LevelBeam | SinogramCorrection)
        before = block.values.copy() if counts else None
        correction.apply(block)
        if before is not None:
            shares[type(correction)] = image_change(before, block.values)
    if axis and axis.slope:
        moves = axis.slope * (np.array(block.rows) - axis.pivot)
        shares[Straighten] = image_change(block.values, shifted(block.values.copy(), moves))
    for step, share in shares.items():
        is_automatic = all(survey.asked(option) == "auto" for option in step.options)
        if share > LARGE and step.name in changes and is_automatic:
            survey.warn(
                LARGE_CORRECTION(step=step.name, share=share, flag=changes[step.name].remedy)
            )


def describe_layout(survey: Survey) -> None:
    """Say how the pixels are binned, and which way up the image is."""
    factor, down = survey.options.bin, binned_rows(survey.contents, survey.options)[1]
    survey.say("bin", f"{factor} columns by {down} rows" if factor > 1 else "none")
    survey.say("orientation", _ORIENTATIONS[3 if survey.is_cone else 2])
