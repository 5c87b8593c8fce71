"""Settles how a scan is stored, and which part of it the other decisions are made on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._decide.scan.angles import in_radians
from abba._decide.scan.placement import place
from abba._decide.scan.sample_size import SampleSize
from abba._decide.scan.survey import Survey
from abba._diagnose.geometry.mistakes import looks_transposed
from abba._findings import Kind
from abba._formats.stored import Frames
from abba._samples import fullest_turn
from abba._scans.calibration import readings_of
from abba._scans.changes import stamp
from abba._scans.decided import Sample
from abba._scans.opening import Opened, open_scan
from abba._scans.recipe import Recipe, check_fits
from abba._scans.views import axis_names

TRANSPOSED = Kind(
    "sinogram-transposed",
    "the sinogram is stored as (detectors, angles), so it is transposed; {remedy}",
    "--axes overrides that",
)


def open_file(survey: Survey) -> None:
    """Open the scan, and settle whether it is a sinogram that is stored the other way round."""
    opened = open_scan(survey.path, survey.options)
    (views, rows, columns), contents = opened.contents.projections.shape, opened.contents
    may_swap = opened.angles.values is None or views == columns
    is_open = may_swap and not contents.axes_known and rows == 1
    take_file(survey, opened, is_open and _is_transposed(contents.projections))


def take_file(survey: Survey, opened: Opened, transposed: bool) -> None:
    """Settle that this is the scan, and say how it is stored."""
    survey.opened, survey.transposed = opened.transposed() if transposed else opened, transposed
    survey.findings.extend(opened.contents.findings)
    if transposed:
        survey.warn(TRANSPOSED())
    frames = survey.contents.projections
    stored = frames.stored
    survey.say("format", opened.contents.format + (f", {stored.name}" if stored.name else ""))
    survey.say("stored", f"{stored.dtype.name} {stored.shape} as ({axis_names(frames.axes)})")


def _is_transposed(frames: Frames) -> bool:
    """Whether one row's values look transposed, be they attenuation or intensity."""
    check_fits(Recipe(frames, None, None), 2)
    values = np.nan_to_num(frames.read(range(1))[:, 0], posinf=0, neginf=0)
    return looks_transposed(values) or looks_transposed(np.percentile(values, 99) - values)


def open_flats(survey: Survey) -> None:
    """Open the flats and darks that go with the scan."""
    survey.readings = readings_of(survey.opened, survey.options)
    survey.stamps = stamp(survey.readings.files) | survey.opened.stamps


def choose_sample(survey: Survey) -> None:
    """Settle the rows, and the turn of a helix, that stand for the scan."""
    contents, frames = survey.contents, survey.contents.projections
    (views, height, width), kind = frames.shape, "frames" if contents.rows_are_frames else "rows"
    chosen = survey.options.chosen_rows(height)
    survey.say("selected", f"{views} views, {len(chosen)} of {height} {kind}, {width} columns")

    turn = _turn_to_sample(survey, chosen)
    readings = replace(survey.readings, views=turn)
    size = SampleSize.within(survey.options.memory, readings.frames, chosen)
    survey.is_limited = size != SampleSize.within(None, readings.frames, chosen)
    if survey.is_limited:
        survey.say("sample", size.describe())
    check_fits(readings, 2 * len(size.rows))
    survey.sample = Sample.of(frames, size.rows, turn)
    survey.reads_whole_views = size.reads_whole_views


def _turn_to_sample(survey: Survey, rows: range) -> range | None:
    """The views of a helix that the decisions are made on; None for any other scan."""
    contents, options = replace(survey.contents, findings=[]), survey.options  # it warns later
    if not options.pitch and contents.heights is None:
        return None
    angles = in_radians(contents, options, survey.opened.angles)[0]
    if place(contents, options, angles).heights is None:
        return None
    frames, middle = contents.projections, rows[len(rows) // 2 :][:1]
    return fullest_turn(np.unwrap(angles), lambda some: frames.only(*some).read(middle)[:, 0])
