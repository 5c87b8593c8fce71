"""Settles whether a scan is a helix or laminography, and checks that it can be reconstructed."""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array
from abba._findings import Finding, Kind
from abba._formats.contents import Contents, Length
from abba._scans.options import ScanOptions

STEEP = 7.0  # degrees; a header's tilt beyond this is laminography, and no error of a circular scan
_STEADY = 0.02  # of the travel, by which a logged stage may stray from an even helix
_LEAST_TRAVEL = 2.0  # rows; a stage that moves less in the whole scan stands still

PITCH_LARGE = Kind(
    "pitch-large",
    "at a pitch of {pitch:.3g}, the outer parts of the object are seen over less than 180°, which "
    "smears them; {remedy}",
    lambda most, **_: f"scan with a pitch of at most {most:.3g}",
)


def lean_of(contents: Contents, options: ScanOptions) -> float:
    """The axis's lean in degrees, which is 0 unless the scan is a laminography."""
    if options.lamino_angle is not None:
        return options.lamino_angle
    return -contents.tilt if abs(contents.tilt) > STEEP else 0.0


def heights_of(
    contents: Contents, options: ScanOptions, angles: Array, unit: str | None, row: float
) -> Array | None:
    """The source's height in each view of a helix, or None. `row` is a row's at the axis."""
    if contents.is_spiral and options.pitch is None:
        raise ValueError("this is a spiral scan; pass its travel per turn with --pitch")
    turns = np.unwrap(angles) / (2 * np.pi)
    if options.pitch is not None:
        as_listed = -turns if contents.reverse != options.reverse else turns
        heights = options.pitch * as_listed if options.pitch else None
    elif contents.heights is not None and contents.pixel_size:
        heights = contents.heights * Length(1.0, "mm").to(unit)
        strays = abs(heights - np.polyval(np.polyfit(turns, heights, 1), turns)).max()
        travels = np.ptp(heights) > max(_LEAST_TRAVEL * row, strays / _STEADY)
        heights = heights if travels else None
    else:
        heights = None
    if heights is None:
        return None
    steps = np.diff(turns)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError("a helix must turn one way all the time, but these angles do not")
    if len(steps) < 2 or np.ptp(turns) + abs(steps).mean() < 0.499:
        raise ValueError(
            f"a helix needs at least half a turn, but the angles cover {360 * np.ptp(turns):.3g}°; "
            "--arc counts all turns"
        )
    return np.asarray(heights - (heights.min() + heights.max()) / 2)


def check_pitch(pitch: float, height: float, half_fan: float, is_cropped: bool) -> list[Finding]:
    """Warns of a pitch that is too large for a detector of this `height` at the axis.

    The limit is that of Tam's and Danielsson's window.
    """
    if abs(pitch) > 2 * height and is_cropped:
        raise ValueError(
            f"the chosen rows are {height:.4g} high at the axis, so at a pitch of {abs(pitch):.4g} "
            "they see no slice for half a turn; leave out --rows, which chooses a helix's detector "
            "rows and not its slices"
        )
    if abs(pitch) > 2 * height:
        raise ValueError(
            f"a pitch of {abs(pitch):.4g} is too large to cover the object: the detector is "
            f"{height:.4g} high at the axis, so no slice is seen for half a turn; check that "
            "--pitch is the travel per turn, in the unit of --pixel-size"
        )
    most = 2 * height * math.cos(half_fan) ** 2 / (1 + 2 * half_fan / math.pi)
    return [PITCH_LARGE(pitch=abs(pitch), most=most)] if abs(pitch) > most else []


def check_options(contents: Contents, options: ScanOptions, kind: str, rows: int) -> None:
    """Refuses the options that need a flat detector on a circle, which this `kind` is not."""
    for flag, is_given in (
        ("--align", options.asked("align")),
        ("--hardening fit", options.asked("hardening") == "fit"),
        ("--metal fit", options.asked("metal") == "fit"),
    ):
        if is_given:
            raise ValueError(f"{flag} cannot be used with {kind}")
    if kind == "a curved detector":
        return
    if rows < 2 * options.bin or contents.rows_are_frames or options.beam == "fan":
        raise ValueError(f"{kind} needs frames of several rows, and a parallel or a cone beam")
