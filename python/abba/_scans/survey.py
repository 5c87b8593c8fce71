"""Looks at a few rows, and decides for the whole scan what to correct."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from abba._checks import Array
from abba._corrections import STEPS
from abba._corrections.block import Axis, Block
from abba._corrections.contract import Correction, Phase
from abba._corrections.curved import Flatten
from abba._corrections.gaps import FillRows
from abba._corrections.resampling import shifted
from abba._corrections.roll import Straighten
from abba._diagnose.image_change import LARGE, image_change
from abba._findings import Finding, Kind
from abba._formats.contents import Contents
from abba._geometry.circular import Circular, fan_of
from abba._scans.level import level_sinogram
from abba._scans.options import ScanOptions
from abba._scans.placement import Placement
from abba._scans.recipe import Recipe
from abba._scans.sample_size import SampleSize
from abba._scans.whole_frames import read_whole_frames

_LEVEL_ROWS = 2  # on either side of the one that is level with a cone's source
# Their measurements take a row to see the same slice in every view.
_BY_SLICES = ("skip_views", "level_beam", "roll")

LARGE_CORRECTION = Kind(
    "large-correction",
    "the correction of the {step} changes the image by about {share:.0%}; abba check shows what it "
    "takes out, and {remedy}",
    "{flag} turns it off",
    "hint",
)


class Survey:
    """The `Sample` that the corrections decide with. That protocol explains its methods."""

    def __init__(
        self,
        contents: Contents,
        options: ScanOptions,
        recipe: Recipe,
        angles: Array,
        placement: Placement,
        size: SampleSize,
        steps: dict[str, str],
    ) -> None:
        """`recipe` has no corrections yet. What is decided is added to `steps`."""
        self.contents, self.options, self.placement = contents, options, placement
        self.angles, self.rows, self._size = angles, size.rows, size
        self.axis: Axis | None = None
        self.flats, self.darks, self.is_intensity = recipe.flats, recipe.darks, recipe.take_log
        self.confirms = options.confirms
        self.is_cone, self.is_helix = placement.is_volume, placement.heights is not None
        self.direction = 1  # -1 once the angles have been negated
        self.unit, self.center_row = placement.unit, placement.center_row
        self.has_pixel_size = bool(self.unit and (options.pixel_size or contents.pixel_size))
        self.pixel_aspect = placement.row_size / placement.pixel_size

        self._calibrated = recipe
        self._findings: dict[str, Finding] = {}
        self._steps, self._said_before = steps, dict(steps)
        self._decided: dict[type[Correction], Correction | None] = dict.fromkeys(STEPS)
        self._again: set[type[Correction]] = set()
        # Blocks that need not be made again, each with the corrections that it has had.
        self._start: tuple[list[Correction], Block] | None = None
        self._latest: tuple[list[Correction], Block] | None = None

    def decide(self, phase: Phase) -> None:
        """Let each step of this phase decide, in the order of the list."""
        for step in STEPS:
            if step.phase is phase or (phase is Phase.WITH_AXIS and step in self._again):
                self._decided[step] = None
                self._decided[step] = step.detect(self)

    def review(self) -> tuple[Recipe, Array]:
        """The recipe that was decided on, and the attenuation that it makes of the sample."""
        corrections = tuple(filter(None, self._decided.values()))
        recipe = replace(self._calibrated, axis=self.axis, corrections=corrections)
        values, counts = recipe.for_a_sample().apply(self.rows)
        for correction in corrections:
            correction.review(self, counts, values.size)
        return recipe, values

    def corrections(self) -> dict[str, Finding]:
        """The findings of the steps that change the data, in the order of the list."""
        return {s.name: self._findings[s.name] for s in STEPS if s.name in self._findings}

    def asked(self, option: str) -> Any:
        value = self.options.asked(option)
        is_unsafe = option in _BY_SLICES and not self.placement.is_circular
        return False if is_unsafe and value == "auto" else value

    def say(self, name: str, what: Finding | str) -> None:
        self._steps[name] = ", ".join(filter(None, [self._said_before.get(name), str(what)]))
        self._findings.pop(name, None)
        if isinstance(what, Finding):
            self._findings[name] = what

    def warn(self, finding: Finding) -> None:
        self.contents.findings.append(finding)

    def ask_again(self, step: type[Correction]) -> None:
        self._again.add(step)

    def planar(self) -> Circular:
        planar = self.placement.planar(self.angles, self.contents.projections.shape[2])
        return planar.replace(center=self.axis.center) if self.axis else planar

    def before(self, step: type[Correction]) -> Block:
        corrections = self._shown(STEPS[: STEPS.index(step)])
        self._start = corrections, self._made(corrections, self.rows)
        return self._start[1]

    def corrected(self) -> Block:
        corrections, latest = self._shown(STEPS), self._latest
        if latest is None or (latest[0], latest[1].axis) != (corrections, self.axis):
            self._latest = latest = corrections, self._made(corrections, self.rows)
        return latest[1]

    def whole_frames(self) -> Block | None:
        return None if self.contents.rows_are_frames else self._whole_frames

    @cached_property
    def _whole_frames(self) -> Block | None:
        return read_whole_frames(self._calibrated) if self._size.reads_whole_views else None

    def whole_attenuation(self) -> Array | None:
        if (stored := self.whole_frames()) is None:
            return None
        block, filling = stored.copy(), self._decided[FillRows]
        plain = self.recipe_so_far().uncorrected()
        for correction in filter(None, [*plain.corrections, filling]):
            correction.apply(block)
        return block.values

    def large_corrections(self) -> list[Finding]:
        """A finding for each automatic correction that changes the sample's image much."""
        if not any(found.remedy for found in self._findings.values()):
            return []
        block, shares = self._calibrated.read(self.rows[:: len(self.rows) // 3 + 1]), {}
        block.axis = self.axis
        for correction in self._shown(STEPS):
            counts = correction.phase is Phase.DEFECTS and not correction.moves_rays
            before = block.values.copy() if counts else None
            correction.apply(block)
            if before is not None:
                shares[type(correction)] = image_change(before, block.values)
        if self.axis and self.axis.slope:
            moves = self.axis.slope * (np.array(block.rows) - self.axis.pivot)
            shares[Straighten] = image_change(block.values, shifted(block.values.copy(), moves))
        return [
            LARGE_CORRECTION(step=step.name, share=share, flag=said.remedy)
            for step, share in shares.items()
            if share > LARGE
            and (said := self._findings.get(step.name))
            and all(self.asked(option) == "auto" for option in step.options)
        ]

    def level(self) -> tuple[Array, Circular]:
        """Corrected rows that are slices on a flat detector, and their rays."""
        planar = self.planar()
        if self.placement.is_circular:
            rows = self.level_rows()
        else:
            rows, views = self._level
            angles = self.angles[np.searchsorted(self.corrected().views, views)]
            planar = self.placement.level_rays(planar, angles)
        if self.asked("detector") == "curved":
            rows = Flatten(planar.center, fan_of(planar), range(rows.shape[2])).along_rows(rows)
        return rows, planar

    @cached_property
    def _level(self) -> tuple[Array, Array]:
        return level_sinogram(self.recipe_so_far(), self.placement)

    def recipe_so_far(self) -> Recipe:
        """With the corrections that the sample shows."""
        return replace(self._calibrated, corrections=tuple(self._shown(STEPS)))

    def level_rows(self) -> Array:
        if not self.is_cone:
            return self.corrected().values
        count = self.contents.projections.shape[1]
        level = int(np.clip(round(self.placement.center_row), 0, count - 1))
        rows = range(count)[max(level - _LEVEL_ROWS, 0) : level + _LEVEL_ROWS + 1]
        return self._made(self._shown(STEPS), rows).values

    def rows_of(self, rows: range) -> Array:
        return self.recipe_so_far().block(rows).values

    def stated_center(self) -> float | None:
        stated = self.contents.center if self.options.center is None else self.options.center
        return None if stated is None else stated - self.contents.projections.first_column

    def _shown(self, steps: Sequence[type[Correction]]) -> list[Correction]:
        """The corrections, among these steps', that the sample shows."""
        decided = (self._decided[step] for step in steps if step.phase is not Phase.WITH_AXIS)
        return list(filter(None, decided))

    def _made(self, corrections: list[Correction], rows: range) -> Block:
        """These rows with these corrections, continued from an earlier block where possible."""
        if any(step.phase is Phase.MOTION and step.halo for step in corrections):
            recipe = replace(self._calibrated, axis=self.axis, corrections=tuple(corrections))
            return recipe.block(rows)  # the rows must be moved, or they would not be slices
        done, start = self._start or ([], None)
        if start and start.rows == rows and corrections[: len(done)] == done:
            block, corrections = start.copy(), corrections[len(done) :]
        else:
            block = self._calibrated.read(rows)
        block.axis = self.axis
        for correction in corrections:
            correction.apply(block)
        return block
