"""Settles which stored axis holds the views, and reads the list of their angles."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from abba import _checks, _formats
from abba._checks import Array
from abba._findings import Kind
from abba._formats.angle_list import read_angle_list, without_repeats
from abba._formats.contents import Contents
from abba._formats.mrc import angles_in_mdoc
from abba._scans.options import ScanOptions

ANGLES_FROM_NAMES = Kind(
    "angles-from-names",
    "there is no list of angles, so the numbers in the files' names are taken for degrees; "
    "{remedy}",
    "--angles or --arc overrides that",
)
AXES_GUESSED = Kind(
    "axes-guessed",
    "the data have shape {shape} and there are {angles} angles, so the axes are taken to be "
    "({axes}); {remedy}",
    "--axes overrides that",
)


class GivenAngles(NamedTuple):
    values: Array | None  # None if they follow from an arc
    unit: str | None  # that their source claims
    source: str  # as a message calls it


def given_angles(contents: Contents, options: ScanOptions, scan: Path) -> GivenAngles:
    """The angles as the user or the file lists them."""
    if options.arc is not None:
        return GivenAngles(None, None, "--arc")
    source = contents.angle_file if options.angles is None else options.angles
    if source is None:
        if contents.named_angles:
            contents.findings.append(ANGLES_FROM_NAMES())
        return GivenAngles(
            contents.angles,
            contents.angle_unit,
            "the files' names" if contents.named_angles else "the file",
        )
    if not isinstance(source, str | Path):
        return GivenAngles(_checks.real_array("angles", source, float).reshape(-1), None, "angles")
    path = Path(source)
    if not path.is_file() or _formats.sniff(path):
        stored = _formats.open_array(str(source), scan)
        contents.files += stored.files
        return GivenAngles(stored.values(), None, path.name)
    contents.angle_file = path
    if path.suffix.lower() == ".mdoc":
        return GivenAngles(angles_in_mdoc(path), "deg", path.name)
    frames = contents.projections
    angles, unit = read_angle_list(
        path, frames.shape[0], options.angle_column, max(frames.shape), contents.findings
    )
    return GivenAngles(
        angles,
        unit or ("deg" if path.suffix.lower() in (".tlt", ".rawtlt") else None),
        path.name,
    )


def of_present(contents: Contents, angles: Array) -> Array:
    """The angles without those of frames that are missing, if the list has them."""
    present, frames = contents.present, contents.projections.shape[0]
    if present is None or len(without_repeats(angles, frames)) == frames:
        return angles
    fits = len(angles) in (len(present), len(present) + contents.gaps_are_views)
    return contents.of_present(angles) if fits else angles


def find_view_axis(contents: Contents, angles: Array, source: str) -> None:
    """Where nothing says which axis holds the views, the number of angles may."""
    frames = contents.projections
    fitting = [
        letter
        for letter, size in zip(frames.axes, frames.stored.shape, strict=True)
        if len(without_repeats(angles, size)) == size and letter != "-"
    ]
    if "a" in fitting or (len(without_repeats(angles, frames.shape[0])) == frames.shape[0]):
        return
    if len(fitting) == 1 and not contents.axes_known and (fitting == ["r"] or frames.shape[1] == 1):
        swap_with_views(contents, fitting[0])
        axes = axis_names(contents.projections.axes)
        contents.findings.append(
            AXES_GUESSED(shape=frames.stored.shape, angles=len(angles), axes=axes)
        )
        return
    hint = "; if another axis holds the views, say so with --axes" if fitting else ""
    raise ValueError(
        f"{source} has {len(angles)} angles but the scan has {frames.shape[0]} views; pass one "
        f"angle per view with --angles, or use --arc{hint}"
    )


def swap_with_views(contents: Contents, letter: str) -> None:
    swap = str.maketrans("a" + letter, letter + "a")
    shape = contents.projections.stored.shape
    for part in ("projections", "flats", "darks"):
        if (frames := getattr(contents, part)) and len(frames.stored.shape) == len(shape):
            setattr(contents, part, replace(frames, axes=frames.axes.translate(swap)))


def axis_names(letters: str) -> str:
    return ", ".join(
        {"a": "angles", "r": "rows", "c": "columns", "-": "1"}[letter] for letter in letters
    )
