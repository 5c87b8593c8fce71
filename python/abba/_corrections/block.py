"""Some detector rows of a scan, on their way from readings to attenuation."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace

from abba._blocks import each_row
from abba._checks import Array

Counts = Counter[str]  # how many of each defect were corrected, by the names in the report


@dataclass(frozen=True)
class Axis:
    """Where the rotation axis lies on the detector."""

    center: float  # its column in the row `pivot`
    pivot: float = 0.0
    slope: float = 0.0  # columns per row
    is_sure: bool = True  # to within a column

    def at(self, row: float) -> float:
        """Its column in this row."""
        return self.center + self.slope * (row - self.pivot)


@dataclass
class Block:
    """Each correction changes it in place. Rows and views are numbered as they are stored."""

    values: Array  # (views, rows, columns)
    views: Array  # those that `values` holds
    rows: range  # likewise
    wanted: range  # the rows that are still needed after the current correction
    has_halo: bool = False  # `rows` has the neighbours that the corrections need; a sample has not
    axis: Axis | None = None  # None until it has been located
    flats: Array | float | None = None  # (frames, rows, columns), or one level
    darks: Array | float = 0.0
    one_count: Array | None = None  # (rows, columns): the transmission of one count, if known
    counts: defaultdict[int, Counts] = field(default_factory=lambda: defaultdict(Counter))

    def each_row(self, correct: Callable[[int, Array], dict[str, int]]) -> None:
        """Call `correct(row, sinogram)` on all threads, and add up the counts that it returns."""
        found = each_row(lambda index, sinogram: correct(self.rows[index], sinogram), self.values)
        for row, counts in zip(self.rows, found, strict=True):
            self.counts[row].update(counts)

    def copy(self) -> Block:
        """A block that can be corrected further without changing this one."""
        return replace(self, values=self.values.copy(), counts=deepcopy(self.counts))

    def crop(self) -> None:
        """Drop the rows that are no longer wanted."""
        if self.rows != self.wanted:
            first = self.rows.index(self.wanted[0])
            part = slice(first, first + len(self.wanted))
            self.values, self.rows = self.values[:, part], self.wanted
            self.one_count = None if self.one_count is None else self.one_count[part]

    def total(self) -> Counts:
        """The counts of the rows that it holds."""
        return sum((self.counts[row] for row in self.rows), Counter[str]())
