"""Looks at a few rows, and decides for the whole scan where its axis is and what to correct."""

from __future__ import annotations

import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._diagnose import arc, flats
from abba._diagnose.beam import measure_beam
from abba._diagnose.center import find_center, match
from abba._diagnose.counts import on_starvation
from abba._diagnose.frames import Strays, find_strays, spell
from abba._diagnose.hardening import fit_hardening
from abba._diagnose.roll import axis_line
from abba._formats.contents import Contents
from abba._formats.stored import Frames
from abba._geometry.circular import Circular
from abba._scans.corrections import Axis, Findings, describe
from abba._scans.options import ScanOptions
from abba._scans.placement import Placement
from abba._scans.recipe import Recipe
from abba.prepare._roll import moved_across, shifted

_CLEARLY = 0.75  # of the other direction's misfit


class Survey:
    """Each step changes `recipe`, and says in `steps` what it found."""

    def __init__(
        self,
        contents: Contents,
        options: ScanOptions,
        recipe: Recipe,
        angles: Array,
        placement: Placement,
        rows: range,
        steps: dict[str, str],
    ) -> None:
        """`rows` are the sample."""
        self.recipe, self.angles = recipe.correcting(keep_starved=options.correct), angles
        self._contents, self._options, self._placement = contents, options, placement
        self._rows, self._steps = rows, steps
        self._last: tuple[Recipe, Array, Findings] | None = None
        self._series_of_flats()
        self._normalized, self._one_count = self.recipe.normalized(rows)
        self._shifts()
        self._drop_views()
        self._level(None)
        hits, rings = options.wants("remove_hits"), options.wants("remove_rings")
        turning = np.argsort(self.angles, kind="stable")
        self.recipe = self.recipe.correcting(
            order=turning
            if (np.diff(turning) != 1).any() and (np.diff(turning) != -1).any()
            else None,
            hits=bool(hits),
            faint_hits=hits is True,
            stripes=bool(rings),
        )
        self._no_center = ""
        self._direction()
        self.center = self._axis()
        contents.warnings += filter(None, [self._no_center])
        self._level(self.center)
        self._hardening()

    def _sample(self) -> tuple[Array, Findings]:
        """By the recipe as it stands. It is shared, so callers must not change it."""
        if self._last is None or self._last[0] is not self.recipe:
            data, found = self.recipe.mended(self._normalized.copy(), self._one_count, self._rows)
            self._last = self.recipe, data, sum(found.values(), Counter[str]())
        return self._last[1:]

    def level_rows(self) -> Array:
        """Corrected rows that are slices. Of a cone, those are the ones level with the source."""
        if self._placement.beam != "cone":
            return self._sample()[0]
        count = self.recipe.projections.shape[1]
        nearest = int(np.clip(round(self._placement.center_row), 0, count - 1))
        rows = range(count)[max(nearest - 2, 0) : nearest + 3]
        return self.recipe.mended(*self.recipe.normalized(rows), rows)[0]

    def report(self, found: Findings, values: int) -> None:
        """`found` is of that many sampled values."""
        options, sampled = self._options, f"{len(self._rows)} sampled rows"
        self._steps["repair"] = (
            f"{found['repaired']} of {values} values in {sampled} are dead, zero or NaN, and are "
            "interpolated"
        )
        for name, option in (("hits", "remove_hits"), ("rings", "remove_rings")):
            self._steps[name] = "none found" if options.wants(option) else "left alone"
        self._steps.update(describe(found, f" in a sample of {len(self._rows)}"))
        if options.remove_rings is True:
            self._steps["rings"] = "removed"
        self._contents.warnings += on_starvation(found["starved"] / values)

    def _series_of_flats(self) -> None:
        wanted, frames, scan = (
            self._options.wants("interpolate_flats"),
            self.recipe.flats,
            self.recipe.projections,
        )
        if not wanted or not isinstance(frames, Frames) or frames.shape[0] < 2:
            return
        values = frames.read(self._rows) - np.mean(self.recipe.read(self.recipe.darks, self._rows))
        if frames.stored == scan.stored and frames.runs and scan.runs:
            starts = np.cumsum([0, *map(len, frames.runs)]).tolist()
            times = [
                sum(len(r) for r in scan.runs if r.start < run.start) - 0.5 for run in frames.runs
            ]
            series = [(starts[times.index(time)], time) for time in dict.fromkeys(times)]
            parts = np.split(values, [start for start, _ in series[1:]])
            changed = any(flats.has_changed(parts[0], part) for part in parts[1:])
            series = series if changed or wanted is True else []
        else:
            second = flats.second_series(values) or (len(values) // 2 if wanted is True else 0)
            series = [(0, -0.5), (second, scan.shape[0] - 0.5)] if second else []
        if len(series) > 1:
            self.recipe = self.recipe.correcting(flat_series=tuple(series))
            self._steps["flat"] += f", interpolated between {len(series)} series"

    def _shifts(self) -> None:
        if (shifts := self._contents.shifts) is None:
            return
        sign = 1
        if self._contents.shifts_unsure:
            some = self._sample()[0][:64]
            moved = (moved_across(some.copy(), s * shifts[:64, 0]) for s in (0, 1, -1))
            sign = (0, 1, -1)[int(np.argmin([abs(np.diff(each, axis=0)).mean() for each in moved]))]
        self.recipe = self.recipe.correcting(shifts=sign * shifts if sign else None)
        self._steps["shifts"] = (
            f"the frames are moved by up to {abs(shifts).max():.3g} pixels, as the file says"
            if sign
            else "the frames show that the detector's shifts are undone already"
        )

    def _direction(self) -> None:
        """Headers do not say it in a way that holds for every machine."""
        options = self._options
        if (
            not self._contents.unsure
            or options.reverse
            or options.arc
            or options.angles is not None
        ):
            return
        planar = self._placement.planar(self.angles, self.recipe.projections.shape[2])
        level = self.level_rows() if planar.divergent else None
        own, other = (None if level is None else match(level, planar, speed) for speed in (1, -1))
        if own and other and other.misfit < _CLEARLY * own.misfit:
            self.angles = -self.angles
        clear = (
            own
            and other
            and min(own.misfit, other.misfit) < _CLEARLY * max(own.misfit, other.misfit)
        )
        self._steps["direction"] = "from opposite rays" if clear else "assumed; --reverse turns it"

    def _drop_views(self) -> None:
        options, views = self._options, len(self.angles)
        dropped = options.listed_views(views)
        self._steps["views"] = (
            f"{spell(dropped)} are left out, as asked" if dropped else "all are used"
        )
        # A view of a time series holds all times, and is not bad as a whole.
        if options.wants("skip_views") == "auto" and not self._contents.rows_are_frames:
            data = self._normalized
            blank = (
                np.mean(~(data > 0 if self.recipe.take_log else np.isfinite(data)), axis=(1, 2))
                > 0.9
            )
            strays = find_strays(self._sample()[0], blank, self.angles)
            strays = self._without_returns(strays)
            if dropped := strays.all:
                self._steps["views"] = f"{len(dropped)} are left out: {strays.describe()}"
                self._contents.warnings.append(
                    f"{len(dropped)} of {views} views are left out, counted from 0: "
                    f"{strays.describe()}; --skip-views none keeps them"
                )
        if dropped:
            kept = np.delete(np.arange(views), dropped)
            shifts = self.recipe.corrections.shifts
            self.recipe = self.recipe.correcting(
                kept=kept, shifts=None if shifts is None else shifts[kept]
            )
            self.angles = self.angles[kept]

    def _without_returns(self, strays: Strays) -> Strays:
        """Scanners add frames at 180°, 90° and 0° to judge drift. An arc does not count them."""
        views = count = len(self.angles)
        while count - 1 in strays.other_angle:
            count -= 1
        if count == views or self._options.arc is None or self._options.sweeps > 1:
            return strays
        half = abs(self._options.arc - 180) < 1
        closes = half or abs(self._options.arc - 360) < 1
        if closes and arc.seam(self._sample()[0][:count], half) < 0.5:
            count -= 1
        self.angles = self.angles * views / count
        self._steps["angles"] += f", by the first {count} views"
        return replace(strays, other_angle=sorted({*strays.other_angle, count}))

    def _level(self, center: float | None) -> None:
        """A second look, with the centre known, is of use only if there is no air."""
        wanted = self._options.wants("level_beam")
        if not wanted:
            self._steps["beam"] = "left alone"
            return
        if center is not None and self._air:
            return
        if self.recipe.corrections.offsets is not None:
            self.recipe = self.recipe.correcting(offsets=None)
        beam = measure_beam(self._sample()[0], self.angles, center)
        self._air: int = len(beam.air)
        if not (beam.significant or wanted is True):
            self._steps["beam"] = "steady"
        elif self._contents.rows_are_frames:
            self.recipe = self.recipe.correcting(air=beam.air if self._air else None)
            self._steps["beam"] = (
                "levelled in each frame" if self._air else "left alone, for lack of air"
            )
        else:
            self.recipe = self.recipe.correcting(offsets=beam.offsets)
            self._steps["beam"] = f"levelled; it ranged {beam.describe()}"

    def _axis(self) -> float:
        options, placement, rows = self._options, self._placement, self._rows
        planar = placement.planar(self.angles, self.recipe.projections.shape[2])
        cone, wanted = placement.beam == "cone", options.wants("roll")
        chosen = options.chosen_rows(self.recipe.projections.shape[1])
        pivot = placement.center_row if cone else (chosen[0] + chosen[-1]) / 2
        level, striped = self.level_rows(), self._sample()[1]["stripes"]
        aspect = placement.row_size / placement.pixel_size
        stated = self._contents.roll if options.roll == "auto" else wanted
        slope = math.tan(math.radians(stated or 0)) * aspect
        open_to_doubt = stated is None or self._contents.unsure
        if wanted == "auto" and open_to_doubt and not self._contents.rows_are_frames:
            line = axis_line(self._sample()[0] if cone else level, np.array(rows), planar)
            slope = line[1] if line and line[1] * slope <= 0 else slope
        if slope and not cone:
            level = shifted(level.copy(), slope * (np.array(rows) - pivot))
        center = self._center(level, planar)
        self.recipe = self.recipe.correcting(
            axis=Axis(center, pivot, slope), straighten=bool(slope) and not cone
        )
        # Without the centre, a tube on the axis may have been taken for stripes.
        if striped:
            again = self.level_rows().copy()
            again = again if cone or not slope else shifted(again, slope * (np.array(rows) - pivot))
            center = self._center(again, planar)
            self.recipe = self.recipe.correcting(axis=Axis(center, pivot, slope))
        how = "in the geometry" if cone else "the frames are turned"
        degrees = math.degrees(math.atan(slope / aspect))
        self._steps["roll"] = (
            f"{degrees:.3g}°; {how}" if slope else "none found" if wanted == "auto" else "none"
        )
        return center

    def _center(self, rows: Array, planar: Circular) -> float:
        columns, contents = rows.shape[2], self._contents
        if contents.other_centers and contents.center is not None:
            with suppress(ValueError):
                shown = find_center(rows, planar)
                readings = [contents.center, *contents.other_centers]
                contents.center = min(readings, key=lambda reading: abs(reading - shown))
        for center, source in (
            (self._options.center, "as given"),
            (contents.center, "from the file"),
        ):
            if center is not None:
                if not -0.5 <= center <= columns - 0.5:
                    raise ValueError(
                        f"the centre is {center:g} ({source}) but the detector has "
                        f"columns 0 to {columns - 1}"
                    )
                self._steps["center"] = f"{center:g}, {source}"
                return center
        try:
            self._no_center = ""
            center = round(find_center(rows, planar), 2)
            self._steps["center"] = f"{center:g}, found from opposite rays"
        except ValueError as reason:
            self._no_center = f"{reason}; the detector's middle is used, unless --center gives it"
            center = (columns - 1) / 2
            self._steps["center"] = f"{center:g}, the middle, as the scan cannot determine it"
        return center

    def _hardening(self) -> None:
        asked = self._options.hardening
        if asked is None:
            return
        if asked == "fit":
            planar = self._placement.planar(self.angles, self.recipe.projections.shape[2])
            coefficients = fit_hardening(self.level_rows(), planar.replace(center=self.center))
        else:
            coefficients = tuple(map(float, asked.split(",")))
        self.recipe = self.recipe.correcting(hardening=coefficients)
        self._steps["hardening"] = ",".join(f"{c:g}" for c in coefficients) + ", fitted" * (
            asked == "fit"
        )


def is_a_correction(step: str) -> bool:
    """Whether these words of a `Survey` say that the data were changed."""
    signs = ("left out", "interpolated between", "levelled", "replaced", "removed", "°")
    return any(sign in step for sign in signs)
