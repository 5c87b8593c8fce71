"""Decides whether the beam's own changes are taken out of the views."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from abba._corrections.beam import LevelBeam
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.changes import Beam, confirmed_beam, forced_beam
from abba._findings import Kind

_OFF = "--no-level-beam"


def _ranged(least: float, most: float, air_columns: int, **_: object) -> str:
    source = f"in {air_columns} columns of air" if air_columns else "with no air to go by"
    return f"levelled; it ranged from {least:.1%} to {most:.1%} of the flat, {source}"


LEVELLED = Kind("beam-levelled", _ranged, _OFF, "note")
FRAMES_LEVELLED = Kind("frames-levelled", "levelled in each frame", _OFF, "note")
DARK_MARGINS = Kind(
    "margins-not-open-beam",
    "the margins get {share:.1%} of the flats' light: either the object fills the detector, or the "
    "flats were taken at another exposure; they are left as they are; {remedy}",
    "if they are air, pass --level-beam",
)


Measure = Callable[[Survey], Beam]


def measure_beam(survey: Survey, in_every_row: bool = False) -> Beam:
    """The beam's changes: all of them if the user asks for levelling, and else the certain ones."""
    rows, center = survey.corrected().values, survey.axis.center if survey.axis else None
    if survey.asked("level_beam") is True:
        return forced_beam(rows, survey.angles, center)
    return confirmed_beam(rows, survey.planar(), center, in_every_row)


def decide_beam(survey: Survey, measure: Measure = measure_beam) -> None:
    """Level the beam if the user asks for it, or if its changes matter."""
    name = LevelBeam.name
    survey[LevelBeam] = None  # an earlier look must not hide the changes
    wanted = survey.asked("level_beam")
    if wanted is True and survey.options.thickness:
        raise ValueError(
            "--level-beam cannot be used with --thickness, as a section leaves no air and darkens "
            "with its tilt"
        )
    if not wanted or survey.options.thickness:
        survey.say(name, "left alone")
        return
    beam = measure(survey)
    survey.beam_needs_axis = not len(beam.air)
    if beam.unexplained and survey.axis and not survey.layer:
        survey.warn(DARK_MARGINS(share=math.exp(-beam.unexplained)))

    if not (beam.significant or wanted is True):
        survey.say(name, "steady")
    elif not (survey.contents.rows_are_frames or survey.turn):
        level = np.exp(-np.clip(beam.offsets, -20, 20))
        survey.say(name, LEVELLED(least=level.min(), most=level.max(), air_columns=len(beam.air)))
        survey.correct(LevelBeam(offsets=beam.offsets))
    elif len(beam.air):
        survey.say(name, FRAMES_LEVELLED(air_columns=len(beam.air)))
        survey.correct(LevelBeam(air=beam.air))
    else:
        survey.say(name, "left alone, for lack of air")


def decide_beam_about_axis(survey: Survey, measure: Measure = measure_beam) -> None:
    """Decide once more if there is no air, as a slow fade then shows only about the axis."""
    if survey.beam_needs_axis:
        decide_beam(survey, measure)
