"""Decides on the steps from counts to attenuation: the flats, the log and the gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._corrections.attenuation import TakeLog
from abba._corrections.flat_field import FlatField, Series
from abba._corrections.gaps import FillRows, MarkGaps
from abba._corrections.repair import Repair
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.flat_series import has_changed, second_series
from abba._diagnose.beam.odd_frames import lit_darks, spoilt_flats
from abba._diagnose.detector.gaps import marked_rows
from abba._diagnose.detector.stray_frames import spell
from abba._findings import Kind
from abba._formats.stored import Frames
from abba._scans.recipe import read_frames
from abba._statistics import percentiles

INTERPOLATED = Kind(
    "flats-interpolated", "interpolated between {series} series", "--no-interpolate-flats", "note"
)
LIT_DARKS = Kind(
    "darks-left-out",
    lambda frames, remedy: f"the beam was on in dark {spell(frames)}, which is left out; {remedy}",
    "--no-screen-flats keeps all",
)
SPOILT_FLATS = Kind(
    "flats-left-out",
    lambda frames, remedy: (
        f"flat {spell(frames)} shows an object or no beam, and is left out; {remedy}"
    ),
    "--no-screen-flats keeps all",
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


def decide_flats(survey: Survey, may_screen: bool = True) -> None:
    """Divide by the sound flats, and by those of each view's own time if the beam changed."""
    if survey.calibrated().flats is None:
        return
    is_screened = may_screen and bool(survey.asked("screen_flats"))
    step = _without_odd_frames(survey) if is_screened else FlatField()
    series = _find_series(survey, step)
    if len(series) > 1:
        survey.say(FlatField.name, INTERPOLATED(series=len(series)), adding=True)
    survey.correct(replace(step, series=series if len(series) > 1 else ()))


def _without_odd_frames(survey: Survey) -> FlatField:
    """The step that leaves out lit darks, spoilt flats and hits. The frames are warned of."""
    recipe = survey.calibrated()
    flats, darks = (read_frames(each, survey.rows) for each in (recipe.flats, recipe.darks))
    bad_flats, bad_darks = [], []
    if isinstance(darks, np.ndarray):
        bad_darks = lit_darks(darks, float(percentiles(np.asarray(flats), 75)[0]))
        darks = np.delete(darks, bad_darks, axis=0).mean(axis=0)
    if isinstance(flats, np.ndarray):
        with np.errstate(invalid="ignore"):
            bad_flats = spoilt_flats(flats - darks)
    if bad_darks:
        survey.warn(LIT_DARKS(frames=bad_darks))
    if bad_flats:
        survey.warn(SPOILT_FLATS(frames=bad_flats))
    has_frames = isinstance(recipe.flats, Frames) or isinstance(recipe.darks, Frames)
    return FlatField((), tuple(bad_flats), tuple(bad_darks), without_hits=has_frames)


def _find_series(survey: Survey, step: FlatField) -> Series:
    """The series of sound flats between which the beam changed, or all if the user asks."""
    wanted, recipe = survey.asked("interpolate_flats"), survey.calibrated()
    flats, scan = recipe.flats, survey.contents.projections
    if not wanted or not isinstance(flats, Frames) or flats.shape[0] - len(step.bad_flats) < 2:
        return ()
    sound, dark = step.sound_frames(recipe.read(survey.rows))
    values = np.asarray(sound - np.mean(dark))
    if flats.stored == scan.stored and flats.runs and scan.runs:  # the file gives their times
        of_runs = [
            sum(len(r) for r in scan.runs if r.start < run.start) - 0.5 for run in flats.runs
        ]
        times = np.delete(
            np.repeat(of_runs, [*map(len, flats.runs)]), list(step.bad_flats)
        ).tolist()
        series = tuple((times.index(time), time) for time in dict.fromkeys(times))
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
