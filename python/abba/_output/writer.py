"""What every kind of output offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from abba._checks import Array, Shape


@dataclass(frozen=True)
class Layout:
    """The shape and the scale of an image, and how its values are stored."""

    shape: Shape
    pixel_size: float
    slice_spacing: float | None  # None for the frames of a series
    unit: str | None
    corner: tuple[int, int] = (0, 0)  # the row and column at which a region starts
    dtype: str = "float32"
    scale: float = 1.0  # value = stored * scale + offset
    offset: float = 0.0
    clipped: float = 0.0  # the share of voxels that lay beyond the integers' range
    slab: int | None = None  # the slices that are written at a time, where that is known
    display_range: tuple[float, float] | None = None  # the values of black and of white

    @property
    def stored(self) -> np.dtype[Any]:
        return np.dtype(self.dtype).newbyteorder("<")

    @property
    def is_scaled(self) -> bool:
        return self.dtype != "float32"

    @property
    def stored_display_range(self) -> tuple[float, float]:
        """The display range as stored values. Without one, it is all that integers can hold."""
        largest = float(np.iinfo(self.dtype).max) if self.is_scaled else 1.0
        if self.display_range is None:
            return 0.0, largest
        if not self.is_scaled:
            return self.display_range
        steps = (np.array(self.display_range) - self.offset) / self.scale
        low, high = np.rint(steps.clip(0, largest)).tolist()
        return (low, high) if low < high else (0.0, largest)

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.stored.itemsize

    @property
    def slices(self) -> int:
        return self.shape[0] if len(self.shape) > 2 else 1

    @property
    def plane(self) -> Shape:
        """The shape of a slice, or of the volume that is one frame of a series."""
        return self.shape[1:] if len(self.shape) > 2 else self.shape

    @property
    def axes(self) -> str:
        """A letter for each, such as "zyx". That of time is t."""
        in_time = len(self.shape) == 3 and self.slice_spacing is None
        return "tyx" if in_time else "tzyx"[-len(self.shape) :]

    @property
    def spacings(self) -> tuple[float, ...]:
        """Along each axis. Time is counted in frames."""
        steps = {"t": 1.0, "z": self.slice_spacing or self.pixel_size}
        return tuple(steps.get(axis, self.pixel_size) for axis in self.axes)

    @property
    def length_unit(self) -> str:
        """`unit`, or a word in its place."""
        return self.unit or ("pixel" if self.pixel_size == 1 else "unit")


class Writer(ABC):
    """Writes an image a slab at a time, in any order, and survives being killed.

    Slices are counted along the first axis of an image with three axes or more. Until `finish`, no
    other program may take what is written for a whole image.
    """

    suffixes: ClassVar[tuple[str, ...]]  # of the names that ask for it; the first is the usual one
    is_folder: ClassVar[bool] = False

    path: Path
    layout: Layout

    @classmethod
    def check_name(cls, path: Path) -> None:
        """Raises if no image can be written under this name."""
        if not path.name:
            raise ValueError(f"the output is {path} but must be a name within a folder")

    @classmethod
    def companions(cls, path: Path) -> list[Path]:
        """The files beside an image of this name that belong to it."""
        return []

    @classmethod
    def existing(cls, path: Path) -> list[Path]:
        """What `finish` would replace, if it gave an image this name."""
        return [file for file in (path, *cls.companions(path)) if file.exists()]

    @classmethod
    @abstractmethod
    def may_be_unfinished(cls, path: Path) -> bool:
        """Whether what has this name could be an image that was not given its `finish`."""

    @classmethod
    def discard(cls, path: Path) -> None:
        """Remove the image of this name, if there is one, without its companions."""
        path.unlink(missing_ok=True)

    @classmethod
    @abstractmethod
    def create(cls, path: Path, layout: Layout) -> Writer:
        """A writer of a new image. If the disk is too small, that shows now."""

    @classmethod
    @abstractmethod
    def reopen(cls, path: Path, layout: Layout, state: Mapping[str, Any]) -> Writer:
        """The writer of an unfinished image, from the `state` that it had."""

    @classmethod
    @abstractmethod
    def is_intact(cls, path: Path, checksums: Sequence[Any]) -> bool:
        """Whether a finished image still has the `checksums` that it was given."""

    @property
    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What `reopen` needs, in JSON's types. The journal keeps it."""

    @abstractmethod
    def write(self, first_slice: int, block: Array) -> int:
        """Write these slices, which are scaled already. Returns their checksum."""

    @abstractmethod
    def read(self, slices: range) -> Array:
        """These slices, as they were written."""

    @abstractmethod
    def holds(self, slices: range, checksum: int) -> bool:
        """Whether these slices are still as `write` left them."""

    @abstractmethod
    def completed(self, layout: Layout) -> Writer:
        """Add what needs all slices. The layout has the final display range and share clipped."""

    @abstractmethod
    def checksums(self, slabs: Mapping[range, int]) -> list[Any]:
        """Those of the finished image, in JSON's types, from those of all its slabs."""

    @abstractmethod
    def finish(self, path: Path) -> None:
        """Make the image readable, and give it this name."""
