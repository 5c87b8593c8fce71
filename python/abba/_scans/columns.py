"""Settles which of the detector's columns are used."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abba._diagnose.detector.unlit_columns import lit_by_flats, lit_by_frames
from abba._findings import Finding, Kind
from abba._formats.stored import Frames
from abba._scans.options import ScanOptions
from abba._scans.recipe import Recipe, read_frames

CROPPED = Kind(
    "unlit-columns-cropped",
    "columns {first}:{stop} of {total} are used, as the others have no light",
    "--columns :",
    "note",
)


def choose_columns(
    recipe: Recipe, options: ScanOptions, rows: range, may_be_counts: bool
) -> tuple[Recipe, Finding | None]:
    """The recipe with the columns that were asked for, or else those that are lit in these rows.

    Also returns a finding, if abba chose to leave any out.
    """
    total = recipe.projections.shape[2]
    columns, finding = options.chosen_columns(total), None
    if columns is None and options.correct and options.confirms and may_be_counts:
        columns = _lit(recipe, rows)
        finding = CROPPED(first=columns.start, stop=columns.stop, total=total)
    if columns is None or len(columns) == total:
        return recipe, None
    parts = {
        name: replace(frames, columns=columns)
        for name in ("projections", "flats", "darks")
        if isinstance(frames := getattr(recipe, name), Frames)
    }
    return replace(recipe, **parts), finding  # type: ignore[arg-type]


def _lit(recipe: Recipe, rows: range) -> range:
    if isinstance(recipe.flats, Frames):
        dark = read_frames(recipe.darks, rows)
        with np.errstate(all="ignore"):
            flat = recipe.flats.read(rows).mean(axis=0)
            if np.ptp(flat) > 0:
                return lit_by_flats(flat - (np.mean(dark, axis=0) if np.ndim(dark) else dark))
    return lit_by_frames(recipe.frames.read(rows))
