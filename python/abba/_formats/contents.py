"""What a file says about a scan. None means that it does not say."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from abba._checks import Array
from abba._findings import Finding
from abba._formats.stored import Frames

MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3}
_SPELLINGS = {
    "micron": "um",
    "micrometer": "um",
    "millimeter": "mm",
    "centimeter": "cm",
    "nanometer": "nm",
    "meter": "m",
}


def length_unit(text: str) -> str | None:
    """One of `MILLIMETRES`, from the many ways to write it."""
    word = (
        text.strip()
        .lower()
        .replace("µ", "u")
        .replace("μ", "u")
        .replace("metre", "meter")
        .removesuffix("s")
    )
    return word if word in MILLIMETRES else _SPELLINGS.get(word)


def angle_unit(text: str) -> str | None:
    word = text.strip().lower()
    return "deg" if word.startswith(("deg", "°")) else "rad" if word.startswith("rad") else None


@dataclass(frozen=True)
class Length:
    value: float
    unit: str | None = None

    def to(self, unit: str | None) -> float:
        if self.unit is None or unit is None:
            return self.value
        return self.value * MILLIMETRES[self.unit] / MILLIMETRES[unit]


@dataclass(frozen=True)
class Presets:
    """The corrections of the beam that a header asks of the vendor's own reconstruction."""

    stated: str  # as the header has them, such as "CoefX2=0.25"
    flags: str = ""  # that do the same in abba, if their meaning is known


@dataclass
class Contents:
    format: str
    projections: Frames
    axes_known: bool = False
    flats: Frames | None = None
    darks: Frames | None = None
    dark_level: float | None = None  # where the file has one number in the place of darks
    angles: Array | None = None
    angle_unit: str | None = None
    angle_file: Path | None = None
    name_numbers: Array | None = None  # (files, numbers) in the names of the frames' files
    named_angles: bool = False  # the angles are from those names
    present: Array | None = None  # marks the frames that are there, if their numbers skip
    gaps_are_views: bool = False  # a header says so; otherwise only a list of angles can
    default_arc: float | None = None  # degrees that the format implies where it has no angles
    reverse: bool = False  # the format counts angles the other way round
    data: str | None = None  # "intensity" or "attenuation"
    rows_are_frames: bool = False  # of a time series, say, so they are never binned or a cone
    pixel_size: Length | None = None
    row_size: Length | None = None
    source_origin: Length | None = None
    origin_detector: Length | None = None
    energy: float | None = None  # keV
    propagation: Length | None = None  # from the object to the detector, in a parallel beam
    center: float | None = None
    other_centers: list[float] = field(default_factory=list)  # what the file may mean instead
    center_row: float | None = None
    roll: float | None = None  # degrees; positive if the axis moves to higher columns in later rows
    tilt: float = 0.0  # degrees; positive if the axis leans towards the detector in the first rows
    shifts: Array | None = None  # (views, 2): the columns and rows by which to move each frame
    heights: Array | None = (
        None  # mm: the stage's place along the axis in each view, of either sign
    )
    is_spiral: bool = False  # it says so, but not by how much the stage travels
    white_level: float | None = None  # of the open beam, where the frames are already flat
    presets: Presets | None = None
    unsure: bool = False  # of the direction of rotation and the roll, so the data may overrule them
    shifts_unsure: bool = False  # they may be undone already, or have the other sign
    files: list[Path] = field(default_factory=list)  # that it draws on, beside its frames' own
    findings: list[Finding] = field(default_factory=list)

    def of_present(self, values: Array) -> Array:
        """From a value for each view that was taken, to those of the frames that are there."""
        return values if self.present is None else values[: len(self.present)][self.present]
