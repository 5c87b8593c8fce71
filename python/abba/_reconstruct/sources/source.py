"""The data of a reconstruction, from an array or from a scan, a few rows at a time."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

from abba._checks import Array, Shape
from abba._corrections.block import Counts
from abba._findings import Finding
from abba._geometry import Geometry
from abba._reconstruct.sources.timeline import Timeline
from abba._scans.staged import Scratch

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


class Reading(NamedTuple):
    data: Array  # (views, rows, columns)
    counts: Counts  # of what was corrected in them
    weights: Array | None = None
    upload: DeviceArray | None = None  # the data on a GPU, one problem after another


Reader = Callable[[], Reading]


class Readers(Protocol):
    def __call__(self, rows: range, counted: bool = False, /) -> Reader:
        """A reader of these rows, which can be sent to another process.

        With `counted`, the weights that it gives are the photon counts.
        """


@dataclass(frozen=True)
class Source:
    geometry: Geometry
    shape: Shape
    itemsize: int
    sample: Array  # (views, a few rows, columns)
    bytes_per_row: int  # at the peak of reading
    reader: Readers
    findings: Callable[[], list[Finding]]  # what is doubtful about the data
    from_scan: bool = False
    # Nobody has searched an array for mistakes. This gives a few slices of it, and their rays.
    unchecked: Callable[[], tuple[Array, Geometry]] | None = None
    halo: int = 0  # rows that are read on either side of a slab
    staged_halo: int | None = None  # the same through a scratch file, if that is less
    smoothed: bool = False  # by phase retrieval; the sample then only along its rows
    phase_length: float = 0.0  # of that filter, in the data's columns
    binned_rows: int = 1  # that are averaged in the data, but not in the sample
    check: Callable[[], None] = lambda: None  # raises if the data have changed
    stage: Callable[[list[range], Scratch], AbstractContextManager[Source]] | None = None
    weighted: bool = False  # by the user
    has_counts: bool = False
    is_section: bool = False  # the object fills the image's rows, and goes on along them
    # For some of a cone's rows: whether the object goes on beyond the detector where they end.
    leaves_the_detector: Callable[[], bool] | None = None
    timeline: Timeline | None = None  # of a series, whose `rows` are its frames
    sampled_views: range | None = None  # of a helix, whose `rows` are its views

    def through_scratch(self) -> Source:
        """The source as it is planned for, if a scratch file will be used where that helps."""
        if self.stage is None or self.staged_halo is None:
            return self
        return replace(self, halo=self.staged_halo)

    @property
    def rows(self) -> int:
        if self.timeline is not None:
            return len(self.timeline.geometries)
        if self.sampled_views is not None:
            return self.shape[0]
        return self.shape[1] if len(self.shape) == 3 else 1

    @property
    def stacked(self) -> bool:
        return len(self.shape) > self.geometry.ndim or self.timeline is not None

    @property
    def slices(self) -> int:
        """The length of the image's first axis, or 1 if the image is a single slice."""
        return self.image_shape[0] if len(self.image_shape) > 2 else 1

    @property
    def image_shape(self) -> Shape:
        depth = (self.timeline.depth,) if self.timeline and self.timeline.depth else ()
        return (self.rows,) * self.stacked + depth + self.geometry.image_shape
