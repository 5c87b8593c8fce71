"""Settles which columns are used, what their values are, and what stands for the open beam."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.exposure import NO_OPEN_BEAM, assess_exposure, find_other_scale
from abba._diagnose.detector.gaps import without_marks
from abba._diagnose.detector.saturation import find_saturation
from abba._diagnose.detector.signed_counts import how_signed
from abba._diagnose.detector.unlit_columns import lit_by_flats, lit_by_frames
from abba._findings import Kind
from abba._formats.stored import Frames
from abba._scans.calibration import Calibration, as_unsigned, stated_data, with_columns
from abba._scans.recipe import Recipe, read_frames

CROPPED = Kind(
    "unlit-columns-cropped",
    "columns {first}:{stop} of {total} are used, as the others have no light",
    "--columns :",
    "note",
)
SIGNED = Kind(
    "counts-stored-signed",
    lambda how, dtype, remedy: (
        f"the values are {dtype}, but look like unsigned counts that were {how} into that type, "
        f"and are read as those; {remedy}"
    ),
    "--no-correct reads them as they are",
)


def settle_signed_counts(survey: Survey) -> None:
    """Undo the storing of unsigned counts in signed integers, if the values show it."""
    frames = _readings(survey).frames
    if frames.dtype.kind != "i" or not (survey.options.correct and _may_be_counts(survey)):
        return
    if how := how_signed(frames.read(survey.rows), frames.dtype):
        survey.signed = how
        survey.warn(SIGNED(how=how, dtype=frames.dtype.name))


def settle_white_level(survey: Survey) -> None:
    """Believe the header's level of the open beam, unless the frames have another scale since."""
    level = survey.contents.white_level
    if level is None or survey.readings.flats is not None or not _may_be_counts(survey):
        return
    frames = _readings(survey).frames
    if found := find_other_scale(frames.read(survey.rows), level, frames.dtype):
        survey.findings.extend(found)
    else:
        survey.white_level = level


def choose_columns(survey: Survey) -> None:
    """Use the columns that were asked for, or else those that are lit."""
    options = survey.options
    is_open = options.columns == "auto" and options.correct and _may_be_counts(survey)
    use_columns(survey, _lit(_readings(survey), survey.rows) if is_open else None)


def use_columns(survey: Survey, lit: range | None) -> None:
    """Use these lit columns, or without them those that were asked for."""
    total = survey.readings.projections.shape[2]
    columns = survey.options.chosen_columns(total) if lit is None else lit
    if columns is None or len(columns) == total:
        return
    survey.columns, first, stop = columns, columns.start, columns.stop
    asked = f"{first}:{stop}, as asked"
    survey.say("columns", asked if lit is None else CROPPED(first=first, stop=stop, total=total))


def _lit(recipe: Recipe, rows: range) -> range:
    """The columns that get light, by the flats if those show it, and else by these rows."""
    if isinstance(recipe.flats, Frames):
        dark = read_frames(recipe.darks, rows)
        with np.errstate(all="ignore"):
            flat = recipe.flats.read(rows).mean(axis=0)
            if np.ptp(flat) > 0:
                return lit_by_flats(flat - (np.mean(dark, axis=0) if np.ndim(dark) else dark))
    return lit_by_frames(recipe.frames.read(rows))


def settle_exposure(survey: Survey, by_sums: bool = True) -> None:
    """Settle whether the values are intensities, by those that are no marks of a module's gap."""
    values = stored_values(survey)
    judge_exposure(survey, without_marks(values) if _may_be_counts(survey) else values, by_sums)


def stored_values(survey: Survey) -> Array:
    """The sampled rows as they are stored."""
    frames = _readings(survey).frames
    values = frames.read(survey.rows)
    if not np.isfinite(values).any():
        raise ValueError(f"{frames.stored.label} holds only NaN or Inf")
    return values


def judge_exposure(survey: Survey, values: Array, by_sums: bool = False) -> None:
    """Settle the calibration by these stored values, and perhaps by their views' sums too."""
    readings, rows = _readings(survey), survey.rows
    flats, darks = readings.flats, readings.darks
    exposure = assess_exposure(
        values,
        None if flats is None else read_frames(flats, rows),
        read_frames(darks, rows),
        stated_data(survey.contents, survey.options),
        readings.projections.stored.dtype.kind in "iu",
        by_sums,
    )
    # A section's margins are never open beam, and its own question finds the level.
    ignored = NO_OPEN_BEAM.code if survey.options.thickness else None
    survey.findings.extend(each for each in exposure.findings if each.code != ignored)
    if not exposure.intensity:
        survey.say("data", f"attenuation, {exposure.reason}; no log")
        survey.say("flat", "none needed")
        survey.calibration = Calibration(survey.columns, is_intensity=False, signed=survey.signed)
        return

    survey.findings.extend(clipped := find_saturation(values))
    saturation = float(np.nan_to_num(values, posinf=0).max()) if clipped else None
    survey.say("data", f"intensity, {exposure.reason}; the log is taken")
    dark = _describe(darks, "dark")
    if exposure.level is None:
        survey.say("flat", f"corrected with {_describe(flats, 'flat')} and {dark}")
    else:
        flats, survey.is_open_beam_guessed = exposure.level, True
        survey.say("flat", f"no flat, so the open-beam level {flats:.6g} from the margins; {dark}")
    open_beam = None if isinstance(flats, Frames) else flats
    survey.calibration = Calibration(survey.columns, True, open_beam, saturation, survey.signed)


def _may_be_counts(survey: Survey) -> bool:
    return stated_data(survey.contents, survey.options) != "attenuation"


def _readings(survey: Survey) -> Recipe:
    """The recipe that reads the sample, with the white level and the columns that are settled."""
    readings = with_columns(as_unsigned(survey.readings, survey.signed), survey.columns)
    flats = survey.white_level if readings.flats is None else readings.flats
    return replace(readings, flats=flats, views=survey.turn)


def _describe(part: Frames | float | None, name: str) -> str:
    if isinstance(part, Frames):
        return f"{part.shape[0]} {name}{'s' * (part.shape[0] > 1)}"
    return f"{name} level {part:g}" if part else f"no {name}"
