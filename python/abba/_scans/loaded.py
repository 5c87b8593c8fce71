"""A scan whose decisions are made, and whose rows can be read when they are needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from abba._checks import Array, Shape
from abba._corrections.align import Align
from abba._corrections.repair import warn_of_repairs
from abba._findings import Finding, announce, messages
from abba._geometry import Geometry
from abba._lazy import Lazy
from abba._notebook import card
from abba._scans.changes import FileWatch
from abba._scans.decided import Remarks, ScanDecisions
from abba._scans.options import ScanOptions
from abba._scans.recipe import Recipe, check_fits


@dataclass(frozen=True, eq=False, repr=False)
class LoadedScan:
    """The part of the public `Scan` that a reconstruction needs. That explains its attributes."""

    path: Path
    options: dict[str, Any]
    geometry: Geometry
    angles: Array
    center: float
    center_uncertainty: float | None
    unit: str | None
    _remarks: Lazy[Remarks]
    _recipe: Recipe
    _rows: range  # in the file
    _slice_spacing: float | None
    _files: tuple[Path, ...]  # whose values make the sinogram and the angles
    _side_files: dict[str, str]  # a mark of each header and log, as it was when it was read
    _sample: Lazy[Array]  # a few prepared rows, (views, rows, columns)
    _watch: FileWatch
    _other_inputs: tuple[Path, ...]
    _options: ScanOptions | None  # this and the next may be None if an earlier release pickled it
    _decided: ScanDecisions | None
    _context: tuple[range, Geometry] | None  # all rows that see a cone's chosen slices

    @property
    def steps(self) -> dict[str, str]:
        return self._remarks().steps

    @property
    def corrections(self) -> dict[str, Finding]:
        return self._remarks().corrections

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self._remarks().findings

    @property
    def warnings(self) -> tuple[str, ...]:
        return messages(self.findings)

    @property
    def shifts(self) -> Array | None:
        aligning = self._recipe.correction(Align)
        return None if aligning is None else aligning.shifts.copy()

    @property
    def shape(self) -> Shape:
        views, *_, columns = self.geometry.sinogram_shape
        rows = len(self._rows) // self._recipe.bin_rows
        return (views, rows, columns) if rows > 1 or self.geometry.ndim == 3 else (views, columns)

    @cached_property
    def sinogram(self) -> Array:
        check_fits(replace(self._recipe, views=None), len(self._rows), "; select some with --rows")
        data, counts = self._watch.renewed().read(self._recipe, self._rows)
        announce(warn_of_repairs(counts))
        return data.reshape(self.shape)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys([*self._files, *self._other_inputs]))

    def _stored_rows(self, rows: range) -> range:
        return self._rows[rows.start * self._recipe.bin_rows : rows.stop * self._recipe.bin_rows]

    def __repr__(self) -> str:
        return f"Scan({str(self.path)!r}, shape={self.shape}, geometry={self.geometry!r})"

    def _repr_html_(self) -> str:
        """A table for Jupyter, with the picture of a row that was read already."""
        facts = {"path": self.path, "shape": self.shape, **self.steps}
        return card("Scan", facts, self._sample().swapaxes(0, 1), self.warnings)
