"""The steps from stored rows to attenuation. All choices are made beforehand, once for the scan,
so a row comes out the same whichever rows are read with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from abba import prepare
from abba._checks import Array
from abba._diagnose.exposure import judge_exposure
from abba._formats.stored import Frames


@dataclass(frozen=True)
class Recipe:
    projections: Frames
    flats: Frames | float | None
    darks: Frames | float | None
    take_log: bool = False
    remove_rings: bool = False
    bin_columns: int = 1
    bin_rows: int = 1

    def bytes_per_row(self) -> int:
        """At the peak of `apply`, for one stored row."""
        parts = (self.projections, self.flats, self.darks)
        frames = max(part.shape[0] for part in parts if isinstance(part, Frames))
        return frames * self.projections.shape[2] * (12 + self.projections.stored.dtype.itemsize)

    @property
    def files(self) -> list[Path]:
        """Those that `apply` reads."""
        parts = (self.projections, self.flats, self.darks)
        return [file for part in parts if isinstance(part, Frames) for file in part.stored.files]

    def normalized(self, rows: range) -> Array:
        data = self.projections.read(rows)
        if self.flats is None:
            return data
        return prepare.flat_field(data, _read(self.flats, rows), _read(self.darks, rows))

    def apply(self, rows: range) -> tuple[Array, int]:
        """The attenuation, (views, rows, columns), and the number of values repaired."""
        data = self.normalized(rows)
        if self.take_log:
            data = prepare.to_attenuation(data)
        data, repaired = prepare.repair(data)
        if self.remove_rings:
            data = prepare.remove_rings(data)
        if self.bin_columns > 1:
            data = prepare.bin_pixels(data, self.bin_columns, rows=self.bin_rows > 1)
        return data, repaired


def _read(part: Frames | float | None, rows: range) -> Array | float:
    return part.read(rows) if isinstance(part, Frames) else part or 0.0


def decide(
    recipe: Recipe, rows: range, kind: str | None, steps: dict[str, str], warnings: list[str]
) -> Recipe:
    """Settle the flat and the log from a sample of rows. `kind` is what the data are said to be."""
    raw, dark = recipe.projections.read(rows), _read(recipe.darks, rows)
    if not np.isfinite(raw).any():
        raise ValueError(f"{recipe.projections.stored.label} holds only NaN or Inf")
    flats = None if recipe.flats is None else _read(recipe.flats, rows)
    exposure = judge_exposure(raw, flats, dark, kind, recipe.projections.stored.dtype.kind in "iu")
    warnings += exposure.warnings
    if not exposure.intensity:
        steps["data"], steps["flat"] = f"attenuation, {exposure.reason}; no log", "none needed"
        return replace(recipe, flats=None, darks=None)
    steps["data"] = f"intensity, {exposure.reason}; the log is taken"
    darks = _describe(recipe.darks, "dark")
    if (level := exposure.level) is not None:
        steps["flat"] = f"no flat, so the open-beam level {level:.6g} from the margins; {darks}"
        return replace(recipe, flats=level, take_log=True)
    steps["flat"] = f"corrected with {_describe(recipe.flats, 'flat')} and {darks}"
    return replace(recipe, take_log=True)


def _describe(part: Frames | float | None, name: str) -> str:
    if isinstance(part, Frames):
        return f"{part.shape[0]} {name}{'s' * (part.shape[0] > 1)}"
    return f"{name} level {part:g}" if part else f"no {name}"
