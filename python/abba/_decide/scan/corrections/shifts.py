"""Decides how the frames are moved back: as the scanner logged, as given, or as found."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from abba._checks import Array
from abba._corrections.align import Align
from abba._corrections.resampling import moved_across, moved_back
from abba._corrections.shifts import UndoShifts
from abba._decide.scan.survey import Survey
from abba._diagnose.geometry.alignment import Band, find_shifts
from abba._diagnose.geometry.center import quick_center
from abba._diagnose.geometry.section import depth_of
from abba._findings import Kind
from abba._formats.shift_list import read_shift_list
from abba._geometry.circular import Circular

_VIEWS = 64  # that are enough to tell the sign of the shifts
_COLUMNS = 512  # of the band that is matched, at most; finer shifts than that gives do not show
_VALUES = 1 << 23  # in that band, as far as the next two allow
_FEWEST_ROWS, _MOST_ROWS = 16, 64
_FEWEST = 16  # views and columns
_CHUNK = 1 << 22  # values that are corrected at a time


def _moved(across: float, down: float, given: bool, **_: object) -> str:
    how = "as given" if given else "as found by projection matching"
    return f"the views are moved by up to {across:.3g} columns and {down:.3g} rows, {how}"


ALIGNED = Kind("views-aligned", _moved, severity="note")
MOVED = Kind(
    "frames-shifted",
    "the frames are moved by up to {pixels:.3g} pixels, as the file says",
    severity="note",
)


def decide_logged_shifts(survey: Survey) -> None:
    """Undo the detector's moves that the file lists, unless the frames show that they are."""
    shifts = survey.contents.shifts
    if shifts is None:
        return
    sign = _smoothest_sign(survey, shifts[:, 0]) if survey.contents.shifts_unsure else 1
    if sign:
        survey.say(UndoShifts.name, MOVED(pixels=abs(shifts).max()))
        survey.correct(UndoShifts(sign * shifts))
    else:
        survey.say(UndoShifts.name, "the frames show that the detector's shifts are undone already")


def _smoothest_sign(survey: Survey, across: Array) -> int:
    """The factor of the shifts, 0, 1 or -1, that makes each view most like the next."""
    views = survey.corrected().values[:_VIEWS]

    def roughness(sign: int) -> float:
        moved = moved_across(views.copy(), sign * across[:_VIEWS])
        return float(abs(np.diff(moved, axis=0)).mean())

    return min((0, 1, -1), key=roughness)


def decide_alignment(survey: Survey) -> None:
    """Undo the sample's motion, if the user gives its shifts or asks for them to be found."""
    given, wanted = survey.asked("shifts"), survey.asked("align")
    if given is not None and wanted:
        raise ValueError("--align finds the shifts that --shifts gives; pass only one")
    if given is None and not wanted:
        return
    shifts = _found(survey) if wanted else _given(survey, given)
    across, down = abs(shifts).max(axis=0)
    if wanted and not shifts.any():
        survey.say(Align.name, "no shifts are clear, so the views are left as they are")
    else:
        survey.say(Align.name, ALIGNED(across=across, down=down, given=not wanted))
    survey.correct(Align(shifts))


def _given(survey: Survey, given: Array | str) -> Array:
    views, rows, columns = survey.contents.projections.shape
    if isinstance(given, str):
        shifts, name = read_shift_list(Path(given)), given
    else:
        shifts, name = given, "shifts"
    if len(shifts) != views:
        raise ValueError(f"{name} has {len(shifts)} shifts but the scan has {views} views")
    if shifts[:, 1].any() and (rows == 1 or survey.contents.rows_are_frames):
        raise ValueError(f"{name} has vertical shifts, but the scan has only one row for each view")
    if (abs(shifts) >= (columns, rows)).any():
        raise ValueError(f"{name} has shifts beyond the detector; they must be in its pixels")
    return np.asarray(shifts)


def _found(survey: Survey) -> Array:
    views, _, columns = survey.contents.projections.shape
    if survey.contents.rows_are_frames:
        raise ValueError("--align needs one set of views, but this scan is a series of them")
    if min(len(survey.angles), columns) < _FEWEST:
        raise ValueError(f"--align needs at least {_FEWEST} views and columns")
    planar, shifts = survey.planar(), np.zeros((views, 2))
    center = survey.stated_center()
    center = quick_center(survey.level_rows(), planar).column if center is None else center
    band, planar = band_of(survey), planar.replace(center=center)
    thickness = survey.options.thickness
    found = find_shifts(band, planar, moved_back, is_section=thickness is not None)
    if thickness and found.any() and not planar.divergent:
        voxel = (survey.options.voxel_size or 0) / survey.placement.pixel_size or survey.options.bin
        found[:, 0] += _into_the_image(band, planar, found, thickness * voxel)
    shifts[survey.corrected().views] = found.round(3)
    return shifts + 0.0  # without negative zeros


def _into_the_image(band: Band, planar: Circular, shifts: Array, thickness: float) -> Array:
    """The further horizontal shifts that put an aligned section within so many columns of depth.

    Matching cannot tell how deep it lies, as a sinusoid of shifts only moves the image.
    """
    across = band.binning[0]
    frames = moved_back(band.frames, shifts / band.binning)
    center = (planar.center + 0.5) / across - 0.5
    depth = depth_of(frames, planar.angles, center, thickness / across)
    return np.asarray(depth * across * np.sin(planar.angles))


def band_of(survey: Survey) -> Band:
    """The rows to match: around the sampled one with the most detail, or a cone's level one."""
    _, height, width = survey.contents.projections.shape
    views, across = len(survey.angles), math.ceil(width / _COLUMNS)
    count = int(np.clip(_VALUES * across // (views * width), _FEWEST_ROWS, _MOST_ROWS))
    down = max(min(across, height // count), 1)
    count = min(count, height // down)
    detail = np.diff(survey.corrected().values[..., :: 4 * across], axis=2).var(axis=0).mean(axis=1)
    middle = survey.placement.center_row if survey.is_cone else survey.rows[int(detail.argmax())]
    first = int(np.clip(round(middle - count * down / 2), 0, height - count * down))
    step, parts = max(_CHUNK // (views * width * down), 1) * down, []
    for at in range(0, count * down, step):
        values = survey.rows_of(range(first + at, first + min(at + step, count * down)))
        whole = values[..., : width // across * across]
        parts.append(whole.reshape(views, -1, down, width // across, across).mean(axis=(2, 4)))
    level = (survey.placement.center_row - first + 0.5) / down - 0.5 if survey.is_cone else None
    return Band(np.concatenate(parts, axis=1), (across, down), level, survey.pixel_aspect)
