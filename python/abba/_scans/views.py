"""Settles which stored axis holds the views, and at which angles they were taken."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from abba import _checks, _formats
from abba._checks import Array
from abba._diagnose.geometry.angle_unit import settle_unit
from abba._findings import Kind
from abba._formats.angle_list import read_angle_list, without_repeats
from abba._formats.contents import Contents
from abba._scans.options import ScanOptions

_LARGEST = 1e9  # radians; beyond that, rounding alone would move a view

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
ARC_ASSUMED = Kind(
    "arc-assumed", "the file has no angles, so {degrees:g}° are assumed; {remedy}", "see --arc"
)
ARC_LIKE_RADIANS = Kind(
    "arc-like-radians",
    "--arc is in degrees, and {degrees:g}° looks like radians",
    "pass --arc in degrees",
)


class NoAnglesError(ValueError):
    """The rest of the scan was understood."""


def given_angles(
    contents: Contents, options: ScanOptions, scan: Path
) -> tuple[Array | None, str | None, str]:
    """The values, the unit that their source claims, and what to call that source."""
    if options.arc is not None:
        return None, None, "--arc"
    source = contents.angle_file if options.angles is None else options.angles
    if source is None:
        if contents.named_angles:
            contents.findings.append(ANGLES_FROM_NAMES())
        return (
            contents.angles,
            contents.angle_unit,
            "the files' names" if contents.named_angles else "the file",
        )
    if not isinstance(source, str | Path):
        return _checks.real_array("angles", source, float).reshape(-1), None, "angles"
    path = Path(source)
    if not path.is_file() or _formats.sniff(path):
        stored = _formats.open_array(str(source), scan)
        contents.files += stored.files
        return stored.values(), None, path.name
    contents.angle_file = path
    frames = contents.projections
    angles, unit = read_angle_list(
        path, frames.shape[0], options.angle_column, max(frames.shape), contents.findings
    )
    return (
        angles,
        unit or ("deg" if path.suffix.lower() in (".tlt", ".rawtlt") else None),
        path.name,
    )


def of_present(contents: Contents, angles: Array) -> Array:
    """Without those of frames that are missing, if the list has them."""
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


def in_radians(
    contents: Contents, options: ScanOptions, angles: Array | None, claimed: str | None, source: str
) -> tuple[Array, str]:
    """The angles of the views, and how they were arrived at."""
    views = contents.projections.shape[0]
    if angles is None:
        arc = options.arc or contents.default_arc
        if arc is None:
            raise NoAnglesError(
                f"the scan has {views} views but no angles; pass --arc DEGREES for evenly spaced "
                "views (such as --arc 180), or --angles FILE"
            )
        if options.arc is None:
            contents.findings.append(ARC_ASSUMED(degrees=arc))
        elif arc < 7:
            contents.findings.append(ARC_LIKE_RADIANS(degrees=arc))
        taken = (
            len(contents.present)
            if contents.gaps_are_views and contents.present is not None
            else views
        )
        radians, how = np.deg2rad(np.arange(taken) * arc / taken), f"evenly spaced over {arc:g}°"
        if options.sweeps > 1:
            radians = np.concatenate(
                [radians[k :: options.sweeps] for k in range(min(options.sweeps, taken))]
            )
            how += f", in {options.sweeps} interlaced sweeps"
        radians = contents.of_present(radians) if taken > views else radians
    else:
        kept = _checks.finite(f"the list of angles in {source}", without_repeats(angles, views))
        unit = settle_unit(kept, options.angle_unit, claimed, contents.findings)
        radians = np.deg2rad(kept) if unit == "deg" else kept
        how = f"from {source}, in {'degrees' if unit == 'deg' else 'radians'}"
        how += "" if options.angle_unit or claimed else " (judged by span and step)"
        how += f", less {len(angles) - views} repeats at the ends" * (len(angles) > views)
    if (largest := abs(radians).max()) > _LARGEST:
        raise ValueError(
            f"the angles from {source} reach {largest:.3g} radians, which is far too many"
        )
    if views > 1 and np.ptp(radians) == 0:
        raise ValueError(f"all {views} angles in {source} are the same; pass --arc or --angles")
    if contents.reverse != options.reverse:
        return -radians, how + ", reversed"
    return radians, how
