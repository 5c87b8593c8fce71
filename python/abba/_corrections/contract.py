"""What every correction offers, and what it is given to decide with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, ClassVar, Protocol

from abba._checks import Array
from abba._corrections.block import Axis, Block, Counts
from abba._findings import Finding
from abba._formats.contents import Contents
from abba._formats.stored import Frames
from abba._geometry.circular import Circular


class Phase(Enum):
    """When a correction is decided. The order in which they are applied is that of `STEPS`."""

    CALIBRATION = auto()  # first, as nothing can be judged without it
    DEFECTS = auto()  # before the rotation axis is sought, since these would mislead the search
    MOTION = auto()  # likewise, but once it is known which way the object turned
    WITH_AXIS = auto()  # afterwards; the sample does not show these corrections


class Correction(ABC):
    """One step from a detector's readings to attenuation.

    `detect` decides once for the whole scan, and the instance holds what it measured. So a row
    comes out the same whichever rows are read with it, and on whichever machine.
    """

    name: ClassVar[str]  # its entry in `Scan.steps` and in the report
    options: ClassVar[Mapping[str, Any]] = {}  # keywords of `load_scan` and flags, from `option`
    phase: ClassVar[Phase] = Phase.DEFECTS
    moves_rays: ClassVar[bool] = False  # then the rays' weights go through it too
    changes_values: ClassVar[bool] = True  # or it only counts
    whole_frames: ClassVar[bool] = False  # its halo is so wide that a run applies it view by view

    @classmethod
    @abstractmethod
    def detect(cls, sample: Sample) -> Correction | None:
        """The correction that the scan needs, or None. It tells `sample` what it found."""

    @abstractmethod
    def apply(self, block: Block) -> None:
        """Correct the block in place."""

    @property
    def halo(self) -> float:
        """The neighbouring rows that `apply` needs on either side."""
        return 0.0

    def within_rows(self) -> Correction:
        """For a step of `whole_frames`: what it does if each row is like its neighbours."""
        return self

    def summarize(self, counts: Counts) -> Finding | None:
        """What a run's report says of the defects that `apply` counted, if anything."""
        return None

    def review(self, sample: Sample, counts: Counts, size: int) -> None:  # noqa: B027
        """Tell `sample` what `apply` counted among its `size` values, if anything."""


class Sample(Protocol):
    """A few rows of a scan, with the corrections that have been decided so far."""

    contents: Contents  # what the file says
    rows: range
    angles: Array  # in radians, of the views that are kept
    axis: Axis | None  # known in Phase.WITH_AXIS
    flats: Frames | float | None
    darks: Frames | float | None
    is_intensity: bool
    is_cone: bool  # or any other scan whose rows are no slices
    is_helix: bool  # then the sample has the views of one turn
    center_row: float  # that is level with a cone's source
    unit: str | None  # of the lengths
    has_pixel_size: bool  # in that unit
    confirms: bool  # false if it decides as 0.2.0 did, on one measurement
    pixel_aspect: float  # a detector pixel's height over its width

    def asked(self, option: str) -> Any:
        """The value of an option of `load_scan`. With correct=False, "auto" becomes False."""

    def corrected(self) -> Block:
        """The sampled rows as attenuation. The block is shared, and must not be changed."""

    def before(self, step: type[Correction]) -> Block:
        """The sampled rows as they would reach this step. It must not be changed either."""

    def whole_frames(self) -> Block | None:
        """A few views with all of their rows, as they are stored. None if they cannot be had."""

    def whole_attenuation(self) -> Array | None:
        """`whole_frames` with the flat, the log and the repairs."""

    def rows_of(self, rows: range) -> Array:
        """Any neighbouring rows, corrected as the sample is."""

    def stated_center(self) -> float | None:
        """The user's or the file's, among the columns that are used."""

    def level_rows(self) -> Array:
        """Corrected rows that are slices. Of a cone, those are the ones level with the source."""

    def planar(self) -> Circular:
        """The rays of one such row, about the axis once that is known."""

    def say(self, name: str, what: Finding | str) -> None:
        """Fill an entry of `Scan.steps`: a finding if the data are changed, and otherwise words."""

    def warn(self, finding: Finding) -> None:
        """Add to the scan's warnings."""

    def ask_again(self, step: type[Correction]) -> None:
        """Have this step decide once more, when the axis is known."""
