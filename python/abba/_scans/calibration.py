"""Settles what the stored values are, and which flats and darks go with them."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks, _formats
from abba._diagnose.beam.exposure import assess_exposure, find_other_scale
from abba._diagnose.detector.gaps import without_marks
from abba._diagnose.detector.saturation import find_saturation
from abba._findings import Finding
from abba._formats.contents import Contents
from abba._formats.raw import RawFormat
from abba._formats.stored import Frames, InMemory
from abba._scans.columns import choose_columns
from abba._scans.options import Place, ScanOptions
from abba._scans.recipe import Recipe, read_frames
from abba._scans.scan import check_fits


def calibrate(
    contents: Contents,
    options: ScanOptions,
    path: Path,
    sample_rows: range,
    sample_views: range | None,
    steps: dict[str, str],
) -> tuple[Recipe, Finding | None]:
    """A recipe with its columns, flats, darks and log settled, and no corrections yet.

    Also returns a finding, if unlit columns were left out.
    """
    frames = contents.projections
    stated = options.data or ("intensity" if options.flats is not None else contents.data)
    flats = darks = None
    if stated != "attenuation":
        flats = _frames_for(
            "flats", options.flats, contents.flats, frames, path, options.raw_format
        )
        darks = _frames_for(
            "darks", options.darks, contents.darks, frames, path, options.raw_format
        )
    recipe = Recipe(frames, flats, darks, views=sample_views)
    check_fits(recipe, 2 * len(sample_rows))
    if flats is None and stated != "attenuation":
        recipe = replace(recipe, flats=_white_level(contents, recipe.frames, sample_rows))
    recipe, cropped = choose_columns(recipe, options, sample_rows, stated != "attenuation")
    contents.projections = recipe.projections
    may_have_gaps = options.confirms and stated != "attenuation"
    return _with_exposure(recipe, contents, stated, may_have_gaps, sample_rows, steps), cropped


def _white_level(contents: Contents, frames: Frames, sample_rows: range) -> float | None:
    """The header's, unless the frames were converted to another scale since."""
    if (level := contents.white_level) is None:
        return None
    if not (finding := find_other_scale(frames.read(sample_rows), level, frames.stored.dtype)):
        return level
    contents.findings += finding
    return None


def _with_exposure(
    recipe: Recipe,
    contents: Contents,
    stated: str | None,
    may_have_gaps: bool,
    sample_rows: range,
    steps: dict[str, str],
) -> Recipe:
    frames, flats, darks = recipe.frames, recipe.flats, recipe.darks
    raw, dark = frames.read(sample_rows), read_frames(darks, sample_rows)
    if not np.isfinite(raw).any():
        raise ValueError(f"{frames.stored.label} holds only NaN or Inf")
    raw = without_marks(raw) if may_have_gaps else raw
    flat = None if flats is None else read_frames(flats, sample_rows)
    exposure = assess_exposure(raw, flat, dark, stated, frames.stored.dtype.kind in "iu")
    contents.findings += exposure.findings
    if not exposure.intensity:
        steps["data"], steps["flat"] = f"attenuation, {exposure.reason}; no log", "none needed"
        return replace(recipe, flats=None, darks=None)

    contents.findings += (clipped := find_saturation(raw))
    saturation = float(np.nan_to_num(raw, posinf=0).max()) if clipped else None
    steps["data"] = f"intensity, {exposure.reason}; the log is taken"
    if exposure.level is None:
        steps["flat"] = f"corrected with {_describe(flats, 'flat')} and {_describe(darks, 'dark')}"
    else:
        flats = exposure.level
        steps["flat"] = (
            f"no flat, so the open-beam level {flats:.6g} from the margins; "
            f"{_describe(darks, 'dark')}"
        )
    return replace(recipe, flats=flats, take_log=True, saturation=saturation)


def _describe(part: Frames | float | None, name: str) -> str:
    if isinstance(part, Frames):
        return f"{part.shape[0]} {name}{'s' * (part.shape[0] > 1)}"
    return f"{name} level {part:g}" if part else f"no {name}"


def _frames_for(
    name: str,
    given: ArrayLike | Place | None,
    own: Frames | None,
    projections: Frames,
    scan: Path,
    raw_format: RawFormat | None,
) -> Frames | float | None:
    """The flats or darks that were `given`, or else the file's `own`, laid out like the scan."""
    frames = own
    if given is not None:
        if isinstance(given, str | os.PathLike):
            stored = _formats.open_array(os.fspath(given), scan, raw_format)
        elif np.ndim(given) == 0:
            return _checks.number(name, given, least=0)
        else:
            array = _checks.real_array(name, given)
            stored = InMemory(Path(name), "", array.shape, array.dtype, array)
        frames = Frames.of(stored, plane="rc" if projections.shape[1] > 1 else "ac")
    if frames is None or frames.shape[1:] == projections.shape[1:]:
        return frames
    # It may be stored in the projections' order, with or without an axis of frames.
    for letters in (projections.axes, projections.axes.replace("a", ""), "ac", "ca"):
        if (
            len(letters) == len(frames.stored.shape)
            and (other := replace(frames, axes=letters)).shape[1:] == projections.shape[1:]
        ):
            return other
    raise ValueError(
        f"the {name} have shape {frames.stored.shape} but a projection has {projections.shape[1:]}"
    )
