"""Settles what goes with a flat section that is wider than the detector, or names the flag."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._decide.scan.survey import Survey
from abba._diagnose.beam.exposure import NO_OPEN_BEAM
from abba._diagnose.geometry.section import STEEPEST, find_layer, is_tilt_series, tilts_of
from abba._findings import Kind
from abba._scans.recipe import read_frames

_LEANING = 3.0  # degrees; the features of a level section can feign less
_THINNEST = 16  # voxels; the filtered methods need as many along each axis

FLAT_SECTION = Kind(
    "flat-section",
    "the attenuation grows with the tilt as that of a flat section does, which is wider than the "
    "detector; a square image cannot hold that, so its values are wrong; {remedy}",
    "pass --thickness, with the section's thickness in voxels",
    "serious",
)
SECTION_LEANS = Kind(
    "section-leans",
    "the section is thinnest at a tilt of about {degrees:.0f}°, so it lies aslant in the image and "
    "may pass its faces; {remedy}",
    "take {degrees:.0f}° off the angles, or raise --thickness",
)


def settle_section(survey: Survey) -> None:
    """Find the even layer of a tilt series. With a thickness, that also gives the open beam."""
    is_stack = not (survey.is_cone or survey.contents.rows_are_frames)
    if is_stack and is_tilt_series(survey.angles):
        survey.layer = find_layer(survey.corrected().values, survey.angles)
    if survey.options.thickness is None:
        if survey.layer:
            survey.warn(FLAT_SECTION())
        return
    _check_scan(survey, is_stack)
    if survey.layer and abs(degrees := math.degrees(survey.layer.lean)) > _LEANING:
        survey.warn(SECTION_LEANS(degrees=degrees))
    if survey.is_open_beam_guessed:
        _settle_open_beam(survey)


def _check_scan(survey: Survey, is_stack: bool) -> None:
    if (thickness := survey.options.thickness or 0) < _THINNEST:
        raise ValueError(
            f"--thickness is {thickness} but must be at least {_THINNEST} voxels; it may be more "
            "than the section's own"
        )
    if not is_stack:
        raise ValueError(
            "--thickness needs a parallel or a fan beam whose rows are slices; it does not serve "
            "a cone, a helix, laminography or a series in time"
        )
    tilts = np.degrees(tilts_of(survey.angles))
    if abs(tilts).max() > STEEPEST + 1e-4:
        raise ValueError(
            f"--thickness needs tilts of at most {STEEPEST}° from the section's normal, which is "
            f"at 0°, but the angles run from {tilts.min():.4g}° to {tilts.max():.4g}°; give them "
            "from the normal with --angles"
        )


def _settle_open_beam(survey: Survey) -> None:
    """No pixel sees the open beam, but the layer's growth with the tilt says how bright it is."""
    guess = survey.calibration.open_beam
    assert guess is not None
    if survey.layer is None:
        survey.warn(NO_OPEN_BEAM(level=guess))
        return
    dark = float(np.mean(read_frames(survey.calibrated().darks, survey.rows)))
    level = dark + (guess - dark) * math.exp(-survey.layer.offset)
    survey.calibration = replace(survey.calibration, open_beam=level)
    survey.say("flat", f"no flat, so the open-beam level {level:.6g} from the section's tilts")
