"""What every correction offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from abba._corrections.block import Block, Counts
from abba._findings import Finding


class Correction(ABC):
    """One step from a detector's readings to attenuation.

    It is a dataclass of the values that `_decide` settled for the whole scan, and a run's record
    stores them under the names of its fields. So a row comes out the same whichever rows are read
    with it, and on whichever machine.
    """

    name: ClassVar[str]  # its entry in `Scan.steps`, in the report and in the record
    edition: ClassVar[int] = 1  # of what `apply` does with those values
    options: ClassVar[Mapping[str, Any]] = {}  # keywords of `load_scan` and flags, from `option`
    moves_rays: ClassVar[bool] = False  # then the rays' weights go through it too
    changes_values: ClassVar[bool] = True  # or it only counts
    whole_frames: ClassVar[bool] = False  # its halo is so wide that a run applies it view by view

    @abstractmethod
    def apply(self, block: Block) -> None:
        """Correct the block in place."""

    @property
    def halo(self) -> float:
        """The neighbouring rows that `apply` needs on either side."""
        return 0.0

    def within_rows(self) -> Correction:
        """What a step of `whole_frames` comes to if each row is like its neighbours."""
        return self

    def summarize(self, counts: Counts, sampled_rows: int | None = None) -> Finding | None:
        """What is said of the defects that `apply` counted, in a sample or in the whole scan."""
        return None
