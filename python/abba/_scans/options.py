"""What a user may say about a scan, checked."""

from __future__ import annotations

import operator
import os
import re
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from abba import _checks
from abba._scans.contents import MILLIMETRES

BEAMS = ("parallel", "fan", "cone")
DATA_KINDS = ("intensity", "attenuation")
_AXIS_WORDS = {
    "a": ("a", "angle", "angles", "theta", "view", "views"),
    "r": ("r", "row", "rows", "y", "z", "slice", "slices", "time"),
    "c": ("c", "column", "columns", "col", "cols", "x", "detector", "detectors"),
}


@dataclass
class ScanOptions:
    """The keywords of `load_scan`, which explains them."""

    dataset: str | None
    angles: Any
    arc: float | None
    angle_unit: str | None
    reverse: bool
    axes: str | None
    flats: Any
    darks: Any
    data: str | None
    rows: Any
    bin: int
    remove_rings: bool
    beam: str | None
    center: float | None
    center_row: float | None
    pixel_size: float | None
    source_origin: float | None
    origin_detector: float | None
    unit: str | None
    image_size: int | None
    voxel_size: float | None

    def __post_init__(self) -> None:
        if self.angles is not None and self.arc is not None:
            raise ValueError("--angles and --arc both give the angles; pass only one")
        if isinstance(self.center, str) and self.center == "auto":
            self.center = None
        _checks.choice("angle_unit", self.angle_unit, (None, "deg", "rad"))
        _checks.choice("data", self.data, (None, *DATA_KINDS))
        _checks.choice("beam", self.beam, (None, *BEAMS))
        _checks.choice("unit", self.unit, (None, *MILLIMETRES))
        self.bin = _checks.count("bin", self.bin)
        if self.image_size is not None:
            self.image_size = _checks.count("image_size", self.image_size)
        for name in ("reverse", "remove_rings"):
            setattr(self, name, _checks.flag(name, getattr(self, name)))
        positive = ("arc", "pixel_size", "source_origin", "voxel_size")
        for name in (*positive, "center", "center_row", "origin_detector"):
            if (value := getattr(self, name)) is not None:
                setattr(
                    self,
                    name,
                    _checks.number(name, value, above=0 if name in positive else -np.inf),
                )
        if isinstance(self.rows, slice | range):
            self.rows = ":".join(
                "" if p is None else str(p)
                for p in (self.rows.start, self.rows.stop, self.rows.step)
            )
        elif self.rows is not None and not isinstance(self.rows, str):
            self.rows = str(operator.index(self.rows))
        for name in ("angles", "flats", "darks"):
            if isinstance(value := getattr(self, name), str | os.PathLike):
                place = os.fspath(value)
                exists = os.path.exists(place.partition("::")[0]) or "*" in place
                setattr(self, name, os.path.abspath(place) if exists else place)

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
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if value is None or value is False or (name == "bin" and value == 1):
                continue
            if not isinstance(value, str | int | float):
                small = name not in ("flats", "darks") or np.ndim(value) == 0
                value = (
                    np.asarray(value).tolist() if small else f"<array of shape {np.shape(value)}>"
                )
            given[name] = value
        return given
