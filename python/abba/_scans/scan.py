"""A scan that has been understood, and whose rows can be read when they are needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from abba import _memory
from abba._checks import Array, Shape
from abba._corrections.align import Align
from abba._corrections.phase import Optics
from abba._corrections.repair import warn_of_repairs
from abba._findings import Finding, announce, messages
from abba._geometry import Geometry
from abba._geometry.circular import Circular
from abba._notebook import card
from abba._scans.changes import FileWatch
from abba._scans.options import ScanOptions
from abba._scans.placement import Placement
from abba._scans.recipe import Recipe


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """What `load_scan` returns, and `reconstruct` takes.

    Attributes
    ----------
    sinogram : float32 array
        Attenuation, (views, columns) for one row and otherwise (views, rows, columns). It is read
        on first use; `reconstruct` reads a few rows at a time instead.
    shape : tuple
        Of `sinogram`.
    geometry : Geometry
        2D if the rows are independent slices.
    angles : array
        In radians, of the views that are used.
    center : float
        The column under the rotation axis, counted as in the file, before any binning.
    center_uncertainty : float or None
        Its standard error, in columns. It is None if the centre was given, and infinite if the
        scan cannot determine it.
    shifts : array or None
        With `align` or `shifts`: for each stored view, the columns and the rows by which it showed
        the object further on.
    unit : str or None
        Of the geometry's lengths. Images come out in 1/unit.
    steps : dict
        Each decision that was made, in words.
    corrections : dict
        A `Finding` for each of those steps that corrected the data.
    findings : tuple of Finding
        What is doubtful about the scan.
    warnings : tuple of str
        The same, as sentences.
    path : Path
    options : dict
        The keywords that it was loaded with.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> sinogram = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.01)
    >>> np.save("scan.npy", sinogram)
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> scan.shape, scan.steps["angles"]
    ((48, 64), 'evenly spaced over 180°')
    """

    path: Path
    options: dict[str, Any]
    geometry: Geometry
    angles: Array
    center: float
    center_uncertainty: float | None
    unit: str | None
    steps: dict[str, str]
    corrections: dict[str, Finding]
    findings: tuple[Finding, ...]
    _recipe: Recipe
    _rows: range  # in the file
    _slice_spacing: float | None
    _files: tuple[Path, ...]  # whose values make the sinogram and the angles
    _side_files: dict[str, str]  # a mark of each header and log, as it was when it was read
    _sample: Array  # a few prepared rows, (views, rows, columns)
    _watch: FileWatch
    _other_inputs: tuple[Path, ...]
    _options: ScanOptions | None  # this and the next are None if an earlier release pickled it
    _planar: Circular | None  # the rays of one unbinned row
    _context: tuple[range, Geometry] | None  # all rows that see a cone's chosen slices
    _optics: Optics | None = None
    _placement: Placement | None = None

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
        announce(warn_of_repairs(counts), stacklevel=3)
        return data.reshape(self.shape)

    @property
    def _inputs(self) -> tuple[Path, ...]:
        """Every file that must not be written to."""
        return *self._files, *self._other_inputs

    def _stored_rows(self, rows: range) -> range:
        return self._rows[rows.start * self._recipe.bin_rows : rows.stop * self._recipe.bin_rows]

    def __repr__(self) -> str:
        return f"Scan({str(self.path)!r}, shape={self.shape}, geometry={self.geometry!r})"

    def _repr_html_(self) -> str:
        """The picture is of a row that was read already."""
        facts = {"path": self.path, "shape": self.shape, **self.steps}
        return card("Scan", facts, self._sample.swapaxes(0, 1), self.warnings)


def check_fits(recipe: Recipe, rows: int, hint: str = "") -> None:
    if (needed := rows * recipe.bytes_per_row()) > (available := _memory.available()):
        raise MemoryError(
            f"reading {rows} rows of {recipe.projections.stored.label} needs "
            f"{_memory.pretty(needed)} but {_memory.pretty(available)} is available{hint}"
        )
