"""The questions that are asked of every scan, in their order. Each is a function of the survey."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from abba._decide.scan import (
    angles,
    axis,
    exposure,
    file,
    image_size,
    placement,
    pose,
    review,
    section,
)
from abba._decide.scan.corrections import (
    beam,
    counts,
    defects,
    detector,
    hardening,
    metal,
    phase,
    shifts,
    views,
)
from abba._decide.scan.survey import Survey

Question = Callable[[Survey], None]


@dataclass(frozen=True)
class Questions:
    """The questions by their names. The first ones shape the image, and the review only warns."""

    deciding: Mapping[str, Question]
    reviewing: Mapping[str, Question]

    def changed(self, changes: Mapping[str, Question | None]) -> Questions:
        """These questions with some put in the place of others. None leaves one out."""
        deciding, reviewing = (
            {name: new for name, own in some.items() if (new := changes.get(name, own))}
            for some in (self.deciding, self.reviewing)
        )
        return Questions(deciding, reviewing)


QUESTIONS = Questions(
    deciding={
        # What the file holds.
        "file": file.open_file,
        "flats' files": file.open_flats,
        "sample": file.choose_sample,
        "signed counts": exposure.settle_signed_counts,
        "white level": exposure.settle_white_level,
        "columns": exposure.choose_columns,
        "exposure": exposure.settle_exposure,
        "angles": angles.settle_angles,
        "placement": placement.settle_placement,
        # The calibration, as nothing can be judged without it.
        "marks": counts.decide_marks,
        "flats": counts.decide_flats,
        "log": counts.decide_log,
        "gap rows": counts.decide_gap_rows,
        "logged shifts": shifts.decide_logged_shifts,
        "section": section.settle_section,
        # The defects that would mislead the search for the axis.
        "views": views.decide_views,
        "beam": beam.decide_beam,
        "hits": defects.decide_hits,
        "stripes": defects.decide_stripes,
        # How the object moved, and about which axis.
        "travel": axis.settle_travel,
        "overview": pose.settle_overview,
        "pose": pose.settle_pose,
        "direction": axis.settle_direction,
        "alignment": shifts.decide_alignment,
        "pose of aligned views": pose.settle_pose_of_aligned_views,
        "slant": pose.settle_slant,
        "slope": axis.settle_slope,
        "center": axis.settle_center,
        # What needs the axis.
        "beam about the axis": beam.decide_beam_about_axis,
        "straightening": detector.decide_straightening,
        "narrow rings": defects.decide_narrow_rings,
        "phase": phase.decide_phase,
        "hardening": hardening.decide_hardening,
        "flattening": detector.decide_flattening,
        "image size": image_size.settle_image_size,
    },
    reviewing={
        "fringes": phase.look_for_fringes,
        "counts": review.count_defects,
        "rings": defects.look_for_rings,
        "mistakes": review.look_for_mistakes,
        "large corrections": review.look_for_large_corrections,
        "presets": hardening.name_the_presets,
        "near metal": metal.say_where_metal_is,
        "layout": review.describe_layout,
    },
)
