"""The steps from stored rows to attenuation. All choices are made beforehand, once for the scan,
so a row comes out the same whichever rows are read with it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from abba import prepare
from abba._checks import Array
from abba._scans.stored import Frames
from abba.prepare._levels import margins, percentiles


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
    informative = False
    if recipe.flats is not None and kind != "attenuation":
        flat = np.asarray(_read(recipe.flats, rows))
        informative = bool(np.ptp(flat) > 0 or flat.max() > 1)
        if np.isnan(prepare.flat_field(np.ones_like(raw[:1]), flat, dark)).mean() > 0.9:
            if informative:
                raise ValueError("the flats are no brighter than the darks; are the two swapped?")
            warnings.append("the flats are blank, so they are ignored")
            recipe = replace(recipe, flats=None)
    counts = recipe.projections.stored.dtype.kind in "iu"
    looks = prepare.is_intensity(raw.astype(np.int64) if counts else raw)
    intensity = kind == "intensity" or (kind is None and (informative or looks))
    why = (
        "as stated"
        if kind
        else "as there are flats"
        if informative
        else f"as the margins are {'bright' if looks else 'dark'}"
    )
    steps["data"] = (
        f"intensity, {why}; the log is taken" if intensity else f"attenuation, {why}; no log"
    )
    if not intensity:
        steps["flat"] = "none needed"
        return replace(recipe, flats=None, darks=None)
    if (
        kind == "intensity"
        and not (looks or informative)
        and percentiles(raw, 5)[0] <= 0.01 * percentiles(raw, 99)[0]
    ):
        warnings.append(
            "the data are said to be intensities, but their dark margins look like attenuation"
        )

    def count(part: Frames | float | None, name: str) -> str:
        return (
            f"{part.shape[0]} {name}{'s' * (part.shape[0] > 1)}"
            if isinstance(part, Frames)
            else f"{name} level {part:g}"
            if part
            else f"no {name}"
        )

    if recipe.flats is None:
        level = prepare.open_beam_level(raw)
        brightest = percentiles(raw, 99.5)[0]
        scatter = min(np.median(abs(side - np.median(side))) for side in margins(raw))
        if brightest > 1.1 * level + 6 * scatter:
            level = float(brightest)
            warnings.append(
                "there is no flat and the margins are not open beam, so the brightest values stand "
                "in for it and the image may be offset; pass --flats"
            )
        steps["flat"] = (
            f"no flat, so the open-beam level {level:.6g} from the margins; "
            f"{count(recipe.darks, 'dark')}"
        )
        return replace(recipe, flats=level, take_log=True)
    steps["flat"] = (
        f"corrected with {count(recipe.flats, 'flat')} and {count(recipe.darks, 'dark')}"
    )
    return replace(recipe, take_log=True)
