"""A few rows of a scan, with all that has been decided about it so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from abba._checks import Array
from abba._corrections import STEPS
from abba._corrections.align import Align
from abba._corrections.block import Axis, Block, Counts
from abba._corrections.contract import Correction
from abba._corrections.curved import Flatten
from abba._corrections.gaps import FillRows
from abba._decide.scan.ledger import Answer, Fact, Ledger, same
from abba._decide.scan.level import level_sinogram
from abba._decide.scan.small_copy import SmallCopy, read_small_copy
from abba._decide.scan.whole_frames import read_whole_frames
from abba._diagnose.geometry.pose import Pose
from abba._diagnose.geometry.section import Layer
from abba._diagnose.overview import Overview
from abba._findings import Finding
from abba._formats.contents import Contents
from abba._geometry.circular import Circular, fan_of
from abba._geometry.rig import Rig
from abba._scans.calibration import Calibration
from abba._scans.changes import Stamp
from abba._scans.decided import Remarks, Sample, ScanDecisions
from abba._scans.opening import Opened
from abba._scans.options import ScanOptions
from abba._scans.placement import Placement
from abba._scans.recipe import Recipe

_Value = TypeVar("_Value")

_LEVEL_ROWS = 2  # on either side of the one that is level with a cone's source
# Their measurements take a row to see the same slice in every view.
_BY_SLICES = ("skip_views", "level_beam", "roll")
# The sampled rows get these corrections. The later ones need the axis, which is sought in the rows.
_SHOWN = STEPS[: STEPS.index(Align) + 1]


class Survey(Ledger):
    """What each question about a scan is given, and where it leaves what it settles."""

    opened = Fact[Opened]()
    transposed = Fact[bool]()
    readings = Fact[Recipe]()  # of the projections, flats and darks as they are stored
    stamps = Fact[dict[Path, Stamp | None]]()  # of their files, from before they were read
    sample = Fact[Sample]()
    reads_whole_views = Fact[bool]()  # a few, beside the sampled rows
    is_limited = Fact[bool]()  # whether the limit on memory made the sample smaller
    signed = Fact[str | None]()  # how counts were made signed integers, if they were
    white_level = Fact[float | None]()  # the header's, if it is believed
    columns = Fact[range | None]()  # those that are used, if not all
    calibration = Fact[Calibration]()
    is_open_beam_guessed = Fact[bool | None]()  # from the margins, for lack of a flat
    stored_angles = Fact[Array]()  # in radians, of all views
    angles = Fact[Array]()  # of those that are sampled and kept
    is_reversed = Fact[bool | None]()  # those have been negated
    placement = Fact[Placement]()
    layer = Fact[Layer | None]()  # if the scan is a tilt series of a flat section
    beam_needs_axis = Fact[bool | None]()
    small_copy = Fact[SmallCopy | None]()  # of a circular cone
    level_row = Fact[int | None]()  # that stands for a slice, if the source's own holds only air
    pose = Fact[Pose | None]()  # of a fan or a cone, if enough of its rays have opposites
    slope = Fact[float]()  # of the axis, in columns per row
    axis = Fact[Axis | None]()
    center_uncertainty = Fact[float | None]()
    image_size = Fact[int]()

    def __init__(self, path: Path, options: ScanOptions, earlier: Mapping[str, Answer]) -> None:
        super().__init__(options, earlier)
        self.path = path
        self._kept: dict[str, tuple[object, Any]] = {}
        # The block that later ones may continue from, with the corrections that it has had.
        self._start: tuple[list[Correction], Block] | None = None

    def decisions(self) -> ScanDecisions:
        """All that was settled, once the last question that shapes the image is answered."""
        assert self.axis is not None
        return ScanDecisions(
            self.transposed,
            self.sample,
            self.calibration,
            self.kept_angles(),
            self.placement,
            self.axis,
            self.center_uncertainty,
            tuple(self._decided(STEPS)),
            self.image_size,
        )

    def remarks(self) -> Remarks:
        """All that has been said and warned of so far."""
        findings = (finding for answer in self.answers.values() for finding in answer.findings)
        return Remarks(self.steps(), self.changes(), tuple(findings))

    def changes(self) -> dict[str, Finding]:
        """The findings of the steps that change the data, in the order in which they do so."""
        names = ("columns", *(step.name for step in STEPS), "slant")
        return {name: found for name in names if (found := self["change", name])}

    @property
    def contents(self) -> Contents:
        """What the file says, of the columns that are used. Its findings are this question's."""
        contents = self.opened.contents
        projections = replace(contents.projections, columns=self.columns)
        return replace(contents, projections=projections, findings=self.findings)

    @property
    def rows(self) -> range:
        """The rows that are sampled."""
        return self.sample.rows

    @property
    def turn(self) -> range | None:
        """The views of a helix that are sampled; None for any other scan."""
        return self.sample.views

    @property
    def is_cone(self) -> bool:
        """Whether the rows are no slices, as in a cone, a helix or laminography."""
        return self.placement.is_volume

    @property
    def pixel_aspect(self) -> float:
        """A detector pixel's height over its width."""
        return self.placement.row_size / self.placement.pixel_size

    def asked(self, option: str) -> Any:
        """The value of an option of `load_scan`. Where abba may not act, "auto" becomes False."""
        value = self.options.asked(option)
        is_unsafe = option in _BY_SLICES and not self.placement.is_circular
        return False if is_unsafe and value == "auto" else value

    def warn(self, finding: Finding) -> None:
        """Add to the scan's warnings."""
        self.findings.append(finding)

    def correct(self, correction: Correction) -> None:
        """Settle that the scan gets this correction."""
        self[next(step for step in STEPS if isinstance(correction, step))] = correction

    def stated_center(self) -> float | None:
        """The centre that the user or the file gives, among the columns that are used."""
        stated = self.contents.center if self.options.center is None else self.options.center
        return None if stated is None else stated - self.contents.projections.first_column

    def kept_angles(self) -> Array:
        """The angles of all views that are kept, also of a helix's that are not sampled."""
        if self.turn is None:
            return self.angles
        angles = self.stored_angles[self.recipe_so_far().kept_views]
        return np.asarray(-angles if self.is_reversed else angles)

    def planar(self) -> Circular:
        """The rays of one row that is a slice, about the axis once that is known."""
        planar = self.placement.planar(self.angles, self.contents.projections.shape[2])
        return planar.replace(center=self.axis.center) if self.axis else planar

    def calibrated(self) -> Recipe:
        """The recipe of the sampled views with its flats and its log, and no corrections."""
        return replace(self.calibration.applied_to(self.readings), views=self.turn)

    def recipe(self) -> Recipe:
        """The recipe of the sampled views with every correction that has been decided on."""
        return replace(self.calibrated(), axis=self.axis, corrections=tuple(self._decided(STEPS)))

    def recipe_so_far(self) -> Recipe:
        """The recipe with only the corrections that the sample shows."""
        return replace(self.calibrated(), corrections=tuple(self._decided(_SHOWN)))

    def before(self, step: type[Correction]) -> Block:
        """The sampled rows as they would reach this step. The block must not be changed."""
        corrections = self._decided(_SHOWN[: STEPS.index(step)])
        self._start = corrections, self._made(corrections, self.rows)
        return self._start[1]

    def corrected(self) -> Block:
        """The sampled rows as attenuation. The block is shared, and must not be changed."""
        corrections = self._decided(_SHOWN)
        given = self.calibrated(), self.rows, corrections, self.axis
        return self._keeping("corrected", given, lambda: self._made(corrections, self.rows))

    def final(self) -> tuple[Array, Counts]:
        """The sampled rows with every correction, and the counts of what was corrected."""
        recipe, rows = self.recipe().for_a_sample(), self.rows
        return self._keeping("final", (recipe, rows), lambda: recipe.apply(rows))

    def whole_frames(self) -> Block | None:
        """A few views with all of their rows, as they are stored. None if they cannot be had."""
        if self.contents.rows_are_frames or not self.reads_whole_views:
            return None
        recipe = self.calibrated()
        return self._keeping("whole frames", recipe, lambda: read_whole_frames(recipe))

    def whole_attenuation(self) -> Array | None:
        """The `whole_frames` with the flat, the log and the repairs."""
        if (stored := self.whole_frames()) is None:
            return None
        block, plain = stored.copy(), self.recipe_so_far().uncorrected()
        for correction in (*plain.corrections, *self._decided([FillRows])):
            correction.apply(block)
        return block.values

    def level(self) -> tuple[Array, Circular]:
        """Corrected rows that are slices on a flat detector, and their rays."""
        planar, placement = self.planar(), self.placement
        if placement.is_circular:
            rows = self.level_rows()
        else:
            recipe = self.recipe_so_far()
            given = recipe, placement
            rows, views = self._keeping("level", given, lambda: level_sinogram(*given))
            angles = self.angles[np.searchsorted(self.corrected().views, views)]
            planar = placement.level_rays(planar, angles)
        if self.asked("detector") == "curved":
            rows = Flatten(planar.center, fan_of(planar), range(rows.shape[2])).along_rows(rows)
        return rows, planar

    def level_rows(self) -> Array:
        """Corrected rows that are slices. Of a cone, those are the ones level with the source."""
        if not self.is_cone:
            return self.corrected().values
        return self._made(self._decided(_SHOWN), self.rows_of_the_level()).values

    def rows_of_the_level(self) -> range:
        """The rows of a cone that are level with the source, or the nearest with the object."""
        count = self.contents.projections.shape[1]
        level = round(self.placement.center_row) if self.level_row is None else self.level_row
        level = int(np.clip(level, 0, count - 1))
        return range(count)[max(level - _LEVEL_ROWS, 0) : level + _LEVEL_ROWS + 1]

    def stated_rig(self) -> Rig:
        """A circular scan's rig as the user and the file give it, with the axis in the middle."""
        placement, roll, slant = self.placement, self.asked("roll"), self.asked("slant")
        degrees = {
            "roll": (roll if isinstance(roll, float) else self.contents.roll or 0) * self.is_cone,
            "slant": slant if isinstance(slant, float) else 0,
            "tilt": (self.options.detector_tilt or 0) * self.is_cone,
            "lean": placement.tilt * self.is_cone,
        }
        planar = placement.planar(self.angles, self.contents.projections.shape[2])
        turns = {name: math.radians(each) for name, each in degrees.items()}
        return Rig(
            fan_of(planar),
            planar.center,
            placement.center_row,
            self.is_cone,
            self.pixel_aspect,
            **turns,
        )

    def overview(self) -> Overview:
        """The small copy of a circular scan, with the geometry that has been settled."""
        assert self.axis is not None
        roll = math.atan(self.axis.slope / self.pixel_aspect) * self.is_cone
        slant = math.radians(self.placement.slant)
        rig = replace(self.stated_rig(), center=self.axis.center, roll=roll, slant=slant)
        return self.copy_of_the_rows().seen_by(rig, self.angles)

    def copy_of_the_rows(self) -> SmallCopy:
        """The small copy of a cone, or one of a stack's chosen rows."""
        return self.small_copy or self._keeping("small copy", self.axis, self.read_small_copy)

    def read_small_copy(self) -> SmallCopy:
        """A new small copy: of all rows of a cone, or of those that are chosen of a stack."""
        height = self.contents.projections.shape[1]
        rows = range(height) if self.is_cone else self.options.chosen_rows(height)
        copy = read_small_copy(self.recipe(), rows, self.is_cone, self.options.memory)
        if copy.is_limited:
            self.is_limited = True
        return copy

    def rows_of(self, rows: range) -> Array:
        """Any neighbouring rows, corrected as the sample is."""
        return self.recipe_so_far().block(rows).values

    def _decided(self, steps: Sequence[type[Correction]]) -> list[Correction]:
        """The corrections that have been decided on, among these steps."""
        return [correction for step in steps if (correction := self[step]) is not None]

    def _keeping(self, name: str, given: object, make: Callable[[], _Value]) -> _Value:
        """What `make` returns. It is kept for as long as it is asked for with the same `given`."""
        if name not in self._kept or not same(self._kept[name][0], given):
            self._kept[name] = given, make()
        value: _Value = self._kept[name][1]
        return value

    def _made(self, corrections: list[Correction], rows: range) -> Block:
        """These rows with these corrections, continued from an earlier block where possible."""
        calibrated = self.calibrated()
        if any(isinstance(step, Align) and step.halo for step in corrections):
            recipe = replace(calibrated, axis=self.axis, corrections=tuple(corrections))
            return recipe.block(rows)  # the rows must be moved, or they would not be slices
        done, start = self._start or ([], None)
        if start and start.rows == rows and corrections[: len(done)] == done:
            block, corrections = start.copy(), corrections[len(done) :]
        else:
            block = calibrated.read(rows)
        block.axis = self.axis
        for correction in corrections:
            correction.apply(block)
        return block
