"""What every kind of output offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from abba._checks import Array, Shape


@dataclass(frozen=True)
class Layout:
    """The shape and the scale of an image."""

    shape: Shape
    pixel_size: float
    slice_spacing: float | None  # None for the frames of a series
    unit: str | None


class Writer(ABC):
    """Writes an image a slab at a time, in any order, and survives being killed.

    Slices are counted along the first axis of an image with three axes or more. Until `finish`, no
    other program may take what is written for a whole image.
    """

    suffixes: ClassVar[tuple[str, ...]]  # of the names that ask for it; the first is the usual one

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
        """Write these slices. Returns their checksum, once they are on the disk."""

    @abstractmethod
    def read(self, slices: range) -> Array:
        """These slices, as they were written."""

    @abstractmethod
    def holds(self, slices: range, checksum: int) -> bool:
        """Whether these slices are still as `write` left them."""

    @abstractmethod
    def checksums(self, slabs: Mapping[range, int]) -> list[Any]:
        """Those of the finished image, in JSON's types, from those of all its slabs."""

    @abstractmethod
    def finish(self, path: Path) -> None:
        """Make the image readable, and give it this name."""
