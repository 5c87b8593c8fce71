"""Decides on the steps from counts to attenuation: the flats, the log and the gaps."""

from __future__ import annotations

import numpy as np

from abba._corrections.attenuation import TakeLog
from abba._corrections.flat_field import FlatField, Series
from abba._corrections.gaps import FillRows, MarkGaps
from abba._corrections.repair import Repair
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.flat_series import has_changed, second_series
from abba._diagnose.detector.gaps import marked_rows
from abba._diagnose.detector.stray_frames import spell
from abba._findings import Kind
from abba._formats.stored import Frames
from abba._scans.recipe import read_frames

INTERPOLATED = Kind(
    "flats-interpolated", "interpolated between {series} series", "--no-interpolate-flats", "note"
)
ROW_GAPS = Kind(
    "gap-rows-filled",
    lambda rows, remedy: (
        f"rows {spell(rows)} hold a mark and no readings, as between a detector's modules; "
        f"they are interpolated from the rows beside them; {remedy}"
    ),
    "do not measure in their slices",
)


def decide_marks(survey: Survey) -> None:
    """Have each row of intensities searched for the marks between a detector's modules."""
    if survey.calibration.is_intensity:
        survey.correct(MarkGaps())


def decide_flats(survey: Survey) -> None:
    """Divide by the flats, and by those of each view's own time if the beam changed."""
    if survey.calibrated().flats is None:
        return
    series = _find_series(survey)
    if len(series) > 1:
        survey.say(FlatField.name, INTERPOLATED(series=len(series)), adding=True)
    survey.correct(FlatField(series if len(series) > 1 else ()))


def _find_series(survey: Survey) -> Series:
    """The series of flats between which the beam changed, or which the user wants told apart."""
    wanted, recipe = survey.asked("interpolate_flats"), survey.calibrated()
    flats, darks = recipe.flats, recipe.darks
    if not wanted or not isinstance(flats, Frames) or flats.shape[0] < 2:
        return ()
    dark = read_frames(darks, survey.rows)
    values, scan = flats.read(survey.rows) - np.mean(dark), survey.contents.projections
    if flats.stored == scan.stored and flats.runs and scan.runs:  # the file gives their times
        starts = np.cumsum([0, *map(len, flats.runs)]).tolist()
        times = [sum(len(r) for r in scan.runs if r.start < run.start) - 0.5 for run in flats.runs]
        series = tuple((starts[times.index(time)], time) for time in dict.fromkeys(times))
        first, *later = np.split(values, [start for start, _ in series[1:]])
        changed = any(has_changed(first, part) for part in later)
        return series if changed or wanted is True else ()
    second = second_series(values) or (len(values) // 2 if wanted is True else 0)
    return ((0, -0.5), (second, scan.shape[0] - 0.5)) if second else ()


def decide_log(survey: Survey) -> None:
    """Take the log of intensities, and fill the values that were not measured in any scan."""
    if survey.calibration.is_intensity:
        survey.correct(TakeLog(keep_starved=survey.asked("correct")))
    survey.correct(Repair())


def decide_gap_rows(survey: Survey) -> None:
    """Fill the rows that hold a mark from end to end."""
    frames = survey.whole_frames() if survey.calibration.is_intensity else None
    if frames is not None and (gaps := marked_rows(frames.values)):
        survey.warn(ROW_GAPS(rows=[row for gap in gaps for row in gap]))
        survey.correct(FillRows(tuple(gaps)))
