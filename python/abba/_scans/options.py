"""What a user may say about a scan, checked."""

from __future__ import annotations

import operator
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from abba import _memory
from abba._corrections import STEPS
from abba._formats import raw
from abba._formats.contents import MILLIMETRES, angle_unit
from abba._options import COUNT, NUMBER, POSITIVE, SWITCH, TEXT, Accepts, Options, including, option

_FLATTEST = 85  # degrees; at 90 the rays run along the axis, and all views are the same
_MOST_TURNED = 20  # degrees of a detector's slant or tilt
_TURN = Accepts(("auto",), float)
_AXIS_WORDS = {
    "a": ("a", "angle", "angles", "theta", "view", "views"),
    "r": ("r", "row", "rows", "y", "z", "slice", "slices", "time"),
    "c": ("c", "column", "columns", "col", "cols", "x", "detector", "detectors"),
}


# An option overrules these in earlier settings, as they cannot hold beside it.
OVERRULES = {
    "angles": ("arc", "sweeps"),
    "arc": ("angles", "angle_column", "angle_unit"),
    "align": ("shifts",),
    "shifts": ("align",),
}

Place = str | os.PathLike[str]


def _row_range(name: str, rows: object) -> str:
    if isinstance(rows, slice | range):
        return ":".join("" if p is None else str(p) for p in (rows.start, rows.stop, rows.step))
    if isinstance(rows, str):
        return rows
    if isinstance(rows, bool) or not isinstance(rows, SupportsIndex) or np.ndim(rows):  # type: ignore[arg-type]
        raise TypeError(f'{name} is {rows!r} but must be one row, or a range such as "3:9"')
    return str(operator.index(rows))


def _column_range(name: str, columns: object) -> str:
    if isinstance(columns, slice | range) and columns.step in (None, 1):
        columns = slice(columns.start, columns.stop)
        return _row_range(name, columns).removesuffix(":")
    text = str(columns).replace(" ", "")
    if not re.fullmatch(r"auto|(-?\d+)?:(-?\d+)?", text):
        raise ValueError(f"--columns is {columns!r} but must be a range, such as 16:240")
    return text


def _absolute_if_a_path(name: str, value: object) -> object:
    if not isinstance(value, str | os.PathLike):
        return value
    place = os.fspath(value)
    exists = os.path.exists(place.partition("::")[0]) or "*" in place
    return os.path.abspath(place) if exists else place


def _detector_turn(name: str, value: object) -> object:
    degrees = 0.0 if value is False else (_TURN if name == "slant" else NUMBER).check(name, value)
    if isinstance(degrees, float) and abs(degrees) > _MOST_TURNED:
        raise ValueError(
            f"--{name.replace('_', '-')} is {degrees:g}° but must be at most {_MOST_TURNED}°; it "
            "is 0 for a detector that faces the source"
        )
    return degrees


_PATH = Accepts(convert=_absolute_if_a_path)
_PATH_OR_LEVEL = Accepts(number=float, text=True, convert=_absolute_if_a_path)
CORRECTION_OPTIONS = {name: field for step in STEPS for name, field in step.options.items()}


@dataclass(frozen=True)
@including(CORRECTION_OPTIONS, after="correct")
class ScanOptions(Options):
    """The keywords of `load_scan`, which explains them."""

    dataset: str | None = option(
        None, TEXT, "The name of the projections, in a file with several arrays.", "NAME"
    )
    raw_shape: str | None = option(
        None,
        Accepts(convert=raw.shape_as_text),
        "The size of a frame that has no header.",
        "ROWSxCOLUMNS",
    )
    raw_dtype: str | None = option(
        None,
        Accepts(convert=raw.type_as_text),
        "The type of such a frame: uint16, say, or >u2 if big-endian.",
        "TYPE",
    )
    angles: ArrayLike | Place | None = option(
        None, _PATH, "A list with one angle per view.", "FILE"
    )
    arc: float | None = option(
        None, POSITIVE, "The views are evenly spread over this arc, without its end.", "DEGREES"
    )
    angle_unit: str | None = option(
        None,
        Accepts(("deg", "rad", "degrees", "radians")),
        "The unit of the angles [default: the file's, or judged by span and step].",
    )
    angle_column: str | None = option(
        None,
        Accepts(convert=lambda _, value: str(value)),
        "In a table, the column of angles: its name, or its number from 0.",
        "NAME",
    )
    reverse: bool = option(False, SWITCH, "The object turned the other way.")
    axes: str | None = option(None, TEXT, "The stored order, such as rows,angles,columns.", "ORDER")
    flats: ArrayLike | Place | None = option(
        None,
        _PATH_OR_LEVEL,
        "The frames without an object: a file, a folder, a quoted pattern, FILE::NAME, a "
        "name in the scan's file, or a number.",
        "PATH",
    )
    darks: ArrayLike | Place | None = option(
        None, _PATH_OR_LEVEL, "The frames without a beam, given like --flats.", "PATH"
    )
    data: str | None = option(
        None,
        Accepts(("intensity", "attenuation")),
        "What the values are. The log is taken of intensities [default: judged].",
    )
    rows: str | None = option(
        None,
        Accepts(convert=_row_range),
        "Detector rows, such as 70, 60:80 or ::10. They count from 0, and the end is excluded.",
        "RANGE",
    )
    columns: str = option(
        "auto",
        Accepts(convert=_column_range),
        "Detector columns, such as 16:240, or : for all. auto takes those that are lit.",
        "A:B",
    )
    bin: int = option(
        1, COUNT, "Average N by N detector pixels, but never frames of a series.", "N"
    )
    sweeps: int = option(
        1,
        COUNT,
        "With --arc: the views are N interlaced sweeps, each one step on from the last.",
        "N",
    )
    correct: bool = option(
        True,
        SWITCH,
        "Make the corrections that the data call for. --no-correct leaves out all that "
        "you do not ask for.",
    )
    decide_as: str | None = option(
        None, Accepts(("0.2.0",)), "Decide on the corrections and the centre as this release did."
    )
    beam: str | None = option(
        None,
        Accepts(("parallel", "fan", "cone")),
        "The shape of the beam [default: parallel; with a source distance, a fan for one "
        "row and otherwise a cone].",
    )
    center: float | None = option(
        None,
        Accepts(("auto",), float),
        "The column under the rotation axis, from 0, before --bin and --columns. By "
        "default it is found.",
    )
    center_row: float | None = option(
        None, NUMBER, "The row that is level with a cone's source [default: the middle one]."
    )
    pixel_size: float | None = option(
        None, POSITIVE, "The size of a detector pixel, before binning."
    )
    source_origin: float | None = option(None, POSITIVE, "Distance from the source to the axis.")
    origin_detector: float | None = option(None, NUMBER, "Distance from the axis to the detector.")
    slant: str | float = option(
        "auto",
        replace(_TURN, convert=_detector_turn),
        "Degrees by which the detector is turned about the axis's direction; positive if its "
        "higher columns are further from the source.",
    )
    detector_tilt: float | None = option(
        None,
        replace(NUMBER, convert=_detector_turn),
        "A cone's detector is turned so far about its own rows; positive if its later rows are "
        "nearer to the source.",
        "DEGREES",
    )
    pitch: float | None = option(None, NUMBER, "A helix's travel per turn.", "LENGTH")
    lamino_angle: float | None = option(
        None, NUMBER, "In laminography, the axis's lean; 0 in ordinary CT.", "DEGREES"
    )
    unit: str | None = option(
        None, Accepts(tuple(MILLIMETRES)), "The unit of all lengths [default: mm]."
    )
    image_size: int | None = option(
        None, COUNT, "Pixels across the image [default: enough to cover the detector].", "N"
    )
    thickness: int | None = option(
        None, COUNT, "A flat section that is wider than the detector is this thick.", "VOXELS"
    )
    voxel_size: float | None = option(
        None, POSITIVE, "The size of a voxel [default: that of a detector pixel at the axis]."
    )
    memory: int | None = option(
        None,
        Accepts(convert=_memory.parse),
        "A limit on the work's arrays, such as 4GB [default: 80% of what is free].",
        "LIMIT",
    )

    def __post_init__(self) -> None:
        if self.angles is not None and self.arc is not None:
            raise ValueError("--angles and --arc both give the angles; pass only one")
        super().__post_init__()
        if self.sweeps > 1 and self.arc is None:
            raise ValueError("--sweeps needs --arc, the arc that each sweep covers")
        if (self.raw_shape is None) != (self.raw_dtype is None):
            raise ValueError("raw frames need both --raw-shape and --raw-dtype")
        if abs(self.lamino_angle or 0) > _FLATTEST:
            raise ValueError(
                f"--lamino-angle is {self.lamino_angle:g}° but must be at most {_FLATTEST}°; it is "
                "the axis's lean from upright, which is 0 in ordinary CT"
            )
        if self.pitch and self.lamino_angle:
            raise ValueError("--pitch and --lamino-angle cannot be used together")
        if self.thickness and self.decide_as:
            raise ValueError(f"--decide-as {self.decide_as} knows no --thickness; pass only one")
        if isinstance(self.center, str):
            self._set("center", None)
        self._set("angle_unit", self.angle_unit and angle_unit(self.angle_unit))

    def asked(self, name: str) -> Any:
        """An option's value. With correct=False, "auto" becomes False."""
        value = getattr(self, name)
        return False if isinstance(value, str) and value == "auto" and not self.correct else value

    def updated(self, changes: Mapping[str, Any]) -> ScanOptions:
        """These options with some changed, and without those that cannot hold beside the new."""
        defaults: dict[str, Any] = {name: default for name, default, _ in self.declared()}
        given = [
            name for name, value in changes.items() if value is not None and value is not False
        ]
        dropped = {other: defaults[other] for name in given for other in OVERRULES.get(name, ())}
        return replace(self, **dropped | dict(changes))

    @property
    def raw_format(self) -> raw.RawFormat | None:
        if self.raw_shape is None or self.raw_dtype is None:
            return None
        return raw.RawFormat.of(self.raw_shape, self.raw_dtype)

    def chosen_columns(self, count: int) -> range | None:
        """The columns that were asked for, among so many; None if they are left to abba."""
        if self.columns == "auto":
            return None
        ends = (int(end) if end else None for end in self.columns.split(":"))
        if len(columns := range(count)[slice(*ends)]) < min(2, count):
            raise ValueError(
                f"--columns {self.columns} selects {len(columns)} of the scan's columns, which are "
                f"0 to {count - 1}"
            )
        return columns

    def axis_letters(self) -> str | None:
        if self.axes is None:
            return None
        words = re.findall(r"[a-z]+", ",".join(np.atleast_1d(self.axes)).lower())
        if len(words) == 1 and set(words[0]) <= set("arc"):
            words = list(words[0])
        letters = "".join(
            next((k for k, names in _AXIS_WORDS.items() if word in names), "?") for word in words
        )
        if "".join(sorted(letters)) not in ("acr", "ac", "cr"):
            raise ValueError(
                f"--axes is {self.axes!r} but must name the stored axes in order, such as "
                "angles,rows,columns or columns,angles"
            )
        return letters

    def chosen_rows(self, count: int) -> range:
        text = ":" if self.rows is None else self.rows
        if not re.fullmatch(
            r"-?\d+|(-?\d+)?:(-?\d+)?(:(0*[1-9]\d*)?)?", text := text.replace(" ", "")
        ):
            raise ValueError(
                f"--rows is {self.rows!r} but must be a row or a range, such as 70, 60:80 or ::10"
            )
        parts = [int(part) if part else None for part in text.split(":")]
        if len(parts) == 1:
            row = int(text)
            rows = range(row % count, row % count + 1) if -count <= row < count else range(0)
        else:
            rows = range(count)[slice(*parts)]
        if not rows:
            raise ValueError(
                f"--rows {self.rows} selects nothing: the scan has rows 0 to {count - 1}"
            )
        return rows

    def as_given(self) -> dict[str, Any]:
        """Those that are not at their default, in JSON's types. Arrays of flats are only named."""
        given = {}
        for name, default, _ in self.declared():
            value = getattr(self, name)
            if value is default or (default is not None and value == default):
                continue
            if value is not None and not isinstance(value, str | int | float):
                small = name not in ("flats", "darks") or np.ndim(value) == 0
                value = (
                    np.asarray(value).tolist() if small else f"<array of shape {np.shape(value)}>"
                )
            given[name] = value
        return given
