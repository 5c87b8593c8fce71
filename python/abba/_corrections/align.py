"""A sample that moved from view to view."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abba import _checks
from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction, Phase, Sample
from abba._corrections.resampling import LANCZOS, moved_back
from abba._diagnose.geometry.alignment import Band, find_shifts
from abba._diagnose.geometry.center import quick_center
from abba._findings import Kind
from abba._formats.shift_list import read_shift_list
from abba._options import SWITCH, Accepts, option

_COLUMNS = 512  # of the band that is matched, at most; finer shifts than that gives do not show
_VALUES = 1 << 23  # in that band, as far as the next two allow
_FEWEST_ROWS, _MOST_ROWS = 16, 64
_FEWEST = 16  # views and columns
_CHUNK = 1 << 22  # values that are corrected at a time


def _moved(across: float, down: float, given: bool, **_: object) -> str:
    how = "as given" if given else "as found by projection matching"
    return f"the views are moved by up to {across:.3g} columns and {down:.3g} rows, {how}"


ALIGNED = Kind("views-aligned", _moved, severity="note")


def _file_or_array(name: str, value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.path.abspath(value)
    shifts = _checks.finite(name, _checks.real_array(name, value, float))
    if shifts.ndim != 2 or shifts.shape[1] != 2:
        raise ValueError(f"shifts has shape {shifts.shape} but must be (views, 2)")
    return shifts


@dataclass(frozen=True, eq=False)
class Align(Correction):
    """Moves each frame back by its shift. It is only done on request."""

    name = "alignment"
    options = {
        "align": option(
            False, SWITCH, "Find how far the sample has moved in each view, and undo that."
        ),
        "shifts": option(
            None,
            Accepts(convert=_file_or_array),
            "Undo known shifts, from a file with a line of two numbers for each view: "
            "horizontal and vertical.",
            "FILE",
        ),
    }
    phase = Phase.MOTION
    moves_rays = True

    shifts: Array  # (stored views, 2): the columns and rows by which the object lies further on

    @classmethod
    def detect(cls, sample: Sample) -> Align | None:
        given, wanted = sample.asked("shifts"), sample.asked("align")
        if given is not None and wanted:
            raise ValueError("--align finds the shifts that --shifts gives; pass only one")
        if given is None and not wanted:
            return None
        shifts = _found(sample) if wanted else _given(sample, given)
        across, down = abs(shifts).max(axis=0)
        if wanted and not shifts.any():
            sample.say(cls.name, "no shifts are clear, so the views are left as they are")
        else:
            sample.say(cls.name, ALIGNED(across=across, down=down, given=not wanted))
        return cls(shifts)

    @property
    def halo(self) -> float:
        largest = abs(self.shifts[:, 1]).max()
        return math.ceil(largest) + LANCZOS if largest else 0

    def apply(self, block: Block) -> None:
        if not self.shifts.any():
            return
        shifts, wanted = self.shifts[block.views], slice(None)
        if block.has_halo and self.halo:
            first = block.rows.index(block.wanted[0])
            wanted = slice(first, first + len(block.wanted))
            block.rows, block.one_count = block.wanted, None
        else:
            shifts = shifts * [1, 0]
        block.values = moved_back(block.values, shifts, wanted)


def _given(sample: Sample, given: Array | str) -> Array:
    views, rows, columns = sample.contents.projections.shape
    if isinstance(given, str):
        sample.contents.files.append(Path(given))
        shifts, name = read_shift_list(Path(given)), given
    else:
        shifts, name = given, "shifts"
    if len(shifts) != views:
        raise ValueError(f"{name} has {len(shifts)} shifts but the scan has {views} views")
    if shifts[:, 1].any() and (rows == 1 or sample.contents.rows_are_frames):
        raise ValueError(f"{name} has vertical shifts, but the scan has only one row for each view")
    if (abs(shifts) >= (columns, rows)).any():
        raise ValueError(f"{name} has shifts beyond the detector; they must be in its pixels")
    return np.asarray(shifts)


def _found(sample: Sample) -> Array:
    views, _, columns = sample.contents.projections.shape
    if sample.contents.rows_are_frames:
        raise ValueError("--align needs one set of views, but this scan is a series of them")
    if min(len(sample.angles), columns) < _FEWEST:
        raise ValueError(f"--align needs at least {_FEWEST} views and columns")
    planar, shifts = sample.planar(), np.zeros((views, 2))
    center = sample.stated_center()
    center = quick_center(sample.level_rows(), planar).column if center is None else center
    found = find_shifts(_band(sample), planar.replace(center=center), moved_back)
    shifts[sample.corrected().views] = found.round(3)
    return shifts + 0.0  # without negative zeros


def _band(sample: Sample) -> Band:
    """Around the sampled row with the most detail; in a cone, around the source's level."""
    _, height, width = sample.contents.projections.shape
    views, across = len(sample.angles), math.ceil(width / _COLUMNS)
    count = int(np.clip(_VALUES * across // (views * width), _FEWEST_ROWS, _MOST_ROWS))
    down = max(min(across, height // count), 1)
    count = min(count, height // down)
    detail = np.diff(sample.corrected().values[..., :: 4 * across], axis=2).var(axis=0).mean(axis=1)
    middle = sample.center_row if sample.is_cone else sample.rows[int(detail.argmax())]
    first = int(np.clip(round(middle - count * down / 2), 0, height - count * down))
    step, parts = max(_CHUNK // (views * width * down), 1) * down, []
    for at in range(0, count * down, step):
        values = sample.rows_of(range(first + at, first + min(at + step, count * down)))
        whole = values[..., : width // across * across]
        parts.append(whole.reshape(views, -1, down, width // across, across).mean(axis=(2, 4)))
    level = (sample.center_row - first + 0.5) / down - 0.5 if sample.is_cone else None
    return Band(np.concatenate(parts, axis=1), (across, down), level, sample.pixel_aspect)
