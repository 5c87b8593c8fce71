"""The flats and darks that go with a scan, and what its stored values are taken for."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks, _formats
from abba._formats.contents import Contents
from abba._formats.raw import RawFormat
from abba._formats.stored import Frames, InMemory
from abba._scans.opening import Opened
from abba._scans.options import Place, ScanOptions
from abba._scans.recipe import Recipe


@dataclass(frozen=True)
class Calibration:
    """How the stored values become attenuation."""

    columns: range | None  # those that are used, if not all
    is_intensity: bool
    open_beam: float | None = None  # the one level that stands for the flats, if one does
    saturation: float | None = None  # the reading at which the detector was seen to clip
    signed: str | None = None  # as `Frames` has it

    def applied_to(self, readings: Recipe) -> Recipe:
        """The recipe of these readings with its columns, flats and log, and no corrections yet."""
        recipe = with_columns(as_unsigned(readings, self.signed), self.columns)
        if not self.is_intensity:
            return replace(recipe, flats=None, darks=None)
        flats = recipe.flats if self.open_beam is None else self.open_beam
        return replace(recipe, flats=flats, take_log=True, saturation=self.saturation)


def stated_data(contents: Contents, options: ScanOptions) -> str | None:
    """Whether the user or the file says that the values are "intensity" or "attenuation"."""
    return options.data or ("intensity" if options.flats is not None else contents.data)


def readings_of(opened: Opened, options: ScanOptions) -> Recipe:
    """A recipe that reads the projections, flats and darks as they are stored."""
    contents, frames = opened.contents, opened.contents.projections
    if stated_data(contents, options) == "attenuation":
        return Recipe(frames, None, None)
    flats, darks = (
        _frames_for(name, given, own, frames, opened.path, options.raw_format)
        for name, given, own in (
            ("flats", options.flats, contents.flats),
            ("darks", options.darks, contents.darks),
        )
    )
    return Recipe(frames, flats, contents.dark_level if darks is None else darks)


def as_unsigned(recipe: Recipe, signed: str | None) -> Recipe:
    """The recipe that undoes this way of storing counts, in all frames of the projections' type."""
    kind = recipe.projections.stored.dtype
    parts = {
        name: replace(frames, signed=signed)
        for name in ("projections", "flats", "darks")
        if signed
        and isinstance(frames := getattr(recipe, name), Frames)
        and frames.stored.dtype == kind
    }
    return replace(recipe, **parts)  # type: ignore[arg-type]


def with_columns(recipe: Recipe, columns: range | None) -> Recipe:
    """The recipe that reads only these columns. None stands for all."""
    parts = {
        name: replace(frames, columns=columns)
        for name in ("projections", "flats", "darks")
        if isinstance(frames := getattr(recipe, name), Frames)
    }
    return replace(recipe, **parts)  # type: ignore[arg-type]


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
