"""The steps from stored rows to attenuation. All choices are made beforehand, once for the scan,
so a row comes out the same whichever rows are read with it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from abba import prepare
from abba._blocks import each_row
from abba._checks import Array
from abba._diagnose.counts import on_saturation, unreliable
from abba._diagnose.exposure import judge_exposure
from abba._formats.stored import Frames
from abba._scans.corrections import Corrections, Findings
from abba.prepare._roll import across_rows, lift, moved_across, moved_down, shifted

_COUNTS = 50  # a flat above this is in counts, and not normalized


@dataclass(frozen=True)
class Recipe:
    projections: Frames
    flats: Frames | float | None
    darks: Frames | float | None
    take_log: bool = False
    remove_rings: bool = False
    bin_columns: int = 1
    bin_rows: int = 1
    corrections: Corrections = Corrections()  # noqa: RUF009  (pickles of 0.1.0 lack the field)

    def correcting(self, **changes: Any) -> Recipe:
        return replace(self, corrections=replace(self.corrections, **changes))

    @property
    def halo(self) -> int:
        """The rows that are read on either side of those that are wanted."""
        shifts = self.corrections.shifts
        return math.ceil(
            float(abs(self._rise()).max() + (0 if shifts is None else abs(shifts[:, 1]).max()))
        )

    def _rise(self) -> Array:
        axis, columns = self.corrections.axis, self.projections.shape[2]
        straightens = axis is not None and self.corrections.straighten
        return lift(axis.slope, axis.center, columns) if axis and straightens else np.zeros(columns)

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

    def read(self, part: Frames | float | None, rows: range) -> Any:
        return part.read(rows) if isinstance(part, Frames) else part or 0.0

    def normalized(self, rows: range) -> tuple[Array, Array | None]:
        """Of all views. With it, the transmission of one count, if the flats are in counts."""
        data = self.projections.read(rows)
        if self.flats is None:
            return data, None
        flats, darks = self.read(self.flats, rows), self.read(self.darks, rows)
        beam = np.ones(data.shape[1:]) * (_mean(flats) - _mean(darks))
        one_count = 1 / np.maximum(np.nan_to_num(beam), 1) if np.nanmax(beam) > _COUNTS else None
        if series := self.corrections.flat_series:
            starts, times = zip(*series, strict=True)
            means = np.array([part.mean(axis=0) for part in np.split(flats, starts[1:])])
            return prepare.interpolated_flat_field(data, means, times, darks), one_count
        return prepare.flat_field(data, flats, darks), one_count

    def apply(self, rows: range) -> tuple[Array, Findings]:
        """The attenuation, (views, rows, columns), and what was corrected in it."""
        if self.halo and rows.step > 1:
            parts = [self._straight(range(row, row + 1), self._attenuation) for row in rows]
            data = np.concatenate([part[0] for part in parts], axis=1)
            found = sum((part[1] for part in parts), Counter[str]())
        else:
            data, found = self._straight(rows, self._attenuation)
        if self.remove_rings:
            data = prepare.remove_rings(data)
        if self.corrections.hardening:
            data = prepare.correct_hardening(data, self.corrections.hardening)
        if self.bin_columns > 1:
            data = prepare.bin_pixels(data, self.bin_columns, rows=self.bin_rows > 1)
        return data, found

    def open_beam(self, rows: range) -> Array:
        """Laid out as by `apply`: each ray's counts without the object; 0 if it is unreliable."""
        step = 1 if self.halo and rows.step > 1 else len(rows)
        parts = [rows[at : at + step] for at in range(0, len(rows), step)]
        beam = np.concatenate([self._straight(part, self._beam)[0] for part in parts], axis=1)
        if self.bin_columns > 1:
            beam = prepare.bin_pixels(beam, self.bin_columns, rows=self.bin_rows > 1)
        return np.asarray(np.maximum(beam, 0))

    def _beam(self, rows: range) -> tuple[Array, dict[int, Findings]]:
        corrections, kind = self.corrections, self.projections.stored.dtype
        ceiling = corrections.saturation or (np.iinfo(kind).max if kind.kind in "iu" else math.inf)
        transmission, one_count = self.normalized(rows)
        bad = unreliable(self.projections.read(rows), transmission, one_count, ceiling)
        beam = (~bad / (1 if one_count is None else one_count)).astype(np.float32)
        beam = beam if corrections.kept is None else beam[corrections.kept]
        if corrections.shifts is not None:
            beam = moved_across(beam, corrections.shifts[:, 0])
        return beam, {row: Counter() for row in rows}

    def _attenuation(self, rows: range) -> tuple[Array, dict[int, Findings]]:
        return self.mended(*self.normalized(rows), rows)

    def _straight(
        self, rows: range, values: Callable[[range], tuple[Array, dict[int, Findings]]]
    ) -> tuple[Array, Findings]:
        corrections, halo = self.corrections, self.halo
        held = range(self.projections.shape[1])[max(rows.start - halo, 0) : rows.stop + halo]
        held = held if halo else rows
        data, found = values(held)
        if corrections.shifts is not None:
            data = moved_down(data, corrections.shifts[:, 1])
        if corrections.straighten and (axis := corrections.axis):
            data = shifted(data, axis.slope * (np.array(held) - axis.pivot))
        data = across_rows(data, held, rows, self._rise()) if halo else data
        return data, sum((found[row] for row in rows), Counter[str]())

    def mended(
        self, data: Array, one_count: Array | None, rows: range
    ) -> tuple[Array, dict[int, Findings]]:
        """From what `normalized` gives, which it may overwrite."""
        corrections = self.corrections
        data = data if corrections.kept is None else data[corrections.kept]

        def mend(index: int, sinogram: Array) -> Findings:
            floor = None if one_count is None else one_count[index]
            return corrections.mend(sinogram, rows[index], self.take_log, floor)

        found = dict(zip(rows, each_row(mend, data), strict=True))
        return data if corrections.shifts is None else moved_across(
            data, corrections.shifts[:, 0]
        ), found


def _mean(frames: Array | float) -> Array | float:
    return np.mean(frames, axis=0) if np.ndim(frames) else frames


def decide(
    recipe: Recipe, rows: range, kind: str | None, steps: dict[str, str], warnings: list[str]
) -> Recipe:
    """Settle the flat and the log from a sample of rows. `kind` is what the data are said to be."""
    raw, dark = recipe.read(recipe.projections, rows), recipe.read(recipe.darks, rows)
    if not np.isfinite(raw).any():
        raise ValueError(f"{recipe.projections.stored.label} holds only NaN or Inf")
    flats = None if recipe.flats is None else recipe.read(recipe.flats, rows)
    exposure = judge_exposure(raw, flats, dark, kind, recipe.projections.stored.dtype.kind in "iu")
    warnings += exposure.warnings
    if not exposure.intensity:
        steps["data"], steps["flat"] = f"attenuation, {exposure.reason}; no log", "none needed"
        return replace(recipe, flats=None, darks=None)
    if clipped := on_saturation(raw):
        warnings += clipped
        recipe = recipe.correcting(saturation=float(np.nan_to_num(raw, posinf=0).max()))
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
