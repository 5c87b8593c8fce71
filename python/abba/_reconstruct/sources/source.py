"""The data of a reconstruction, from an array or from a scan, a few rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array, Shape
from abba._device import cuda, tensors
from abba._diagnose.center import planar_rows, spread
from abba._diagnose.doubts import doubts
from abba._geometry import Geometry
from abba._operators.base import check_geometry, check_sinogram_shape
from abba._reconstruct.timeline import Timeline
from abba._scans.corrections import Findings
from abba._scans.recipe import Recipe
from abba._scans.scan import Scan
from abba._scans.staged import Scratch, staged
from abba._scans.witness import Witness
from abba._solvers.weights import checked_weights, without_dead_rays
from abba.prepare._repair import fill

if TYPE_CHECKING:
    from abba._cuda import Transfer


class Reading(NamedTuple):
    data: Array  # (views, rows, columns)
    found: Findings
    weights: Array | None = None
    upload: Transfer | None = None  # of the data, one problem after another


Reader = Callable[[], Reading]


class Readers(Protocol):
    def __call__(self, rows: range, counted: bool = False, /) -> Reader:
        """With `counted`, the weights are the counts. A reader can be sent to another process."""


@dataclass(frozen=True)
class Source:
    geometry: Geometry
    shape: Shape
    itemsize: int
    sample: Array
    bytes_per_row: int  # at the peak of reading
    reader: Readers
    doubts: Callable[[], list[str]]
    from_scan: bool = False
    halo: int = 0  # rows that are read on either side of a slab
    binned_rows: int = 1  # that are averaged in the data, but not in the sample
    check: Callable[[], None] = lambda: None  # raises if the data have changed
    stage: Callable[[list[range], Scratch], AbstractContextManager[Source]] | None = None
    weighted: bool = False  # by the user
    has_counts: bool = False
    timeline: Timeline | None = None  # of a series, whose `rows` are its frames

    @property
    def rows(self) -> int:
        if self.timeline is not None:
            return len(self.timeline.geometries)
        return self.shape[1] if len(self.shape) == 3 else 1

    @property
    def stacked(self) -> bool:
        return len(self.shape) > self.geometry.ndim or self.timeline is not None

    @property
    def image_shape(self) -> Shape:
        depth = (self.timeline.depth,) if self.timeline and self.timeline.depth else ()
        return (self.rows,) * self.stacked + depth + self.geometry.image_shape


def source_of(
    data: cuda.AnyArray | Scan,
    geometry: Geometry | None,
    wider: bool = False,
    weights: cuda.AnyArray | None = None,
) -> Source:
    """With `wider`, some slices of a cone are made from all rows that see them."""
    tensors.refuse_gradients(sinogram=data, weights=weights)
    if not isinstance(data, Scan):
        if geometry is None:
            hint = (
                "; open a file with abba.load_scan first"
                if not hasattr(data, "shape") and np.ndim(data) == 0
                else ""
            )
            raise TypeError(f"a geometry is needed, unless the data are a Scan{hint}")
        return _from_array(data, geometry, weights)
    if wider and geometry is None and weights is None and data._context is not None:
        data = replace(data, _rows=data._context[0], geometry=data._context[1])
    if geometry is not None:
        check_geometry(geometry)
        check_sinogram_shape("the scan", data.shape, geometry, stack=True)
    recipe, witness = data._recipe, data._watch()
    scan, geometry = data, geometry or data.geometry
    given = None if weights is None else _as_stack(checked_weights(weights, scan.shape))
    in_time = scan._slice_spacing is None and len(scan.shape) > geometry.ndim

    def reader_by(recipe: Recipe) -> Readers:
        def reader(rows: range, counted: bool = False) -> Reader:
            own = None if given is None else given[:, rows.start : rows.stop]
            return partial(_read, witness, recipe, scan._stored_rows(rows), own, counted)

        return reader

    @contextmanager
    def stage(slabs: list[range], scratch: Scratch) -> Iterator[Source]:
        rows = scan._stored_rows(range(min(s.start for s in slabs), max(s.stop for s in slabs)))
        with ExitStack() as cleanup:
            try:
                per_slab = len(slabs[0]) * recipe.bin_rows
                quick = cleanup.enter_context(staged(recipe, rows, per_slab, scratch))
            finally:
                witness.check()
            yield replace(source, reader=reader_by(quick))

    source = Source(
        geometry,
        data.shape,
        4,
        data._sample,
        recipe.bytes_per_row() * recipe.bin_rows,
        reader_by(recipe),
        lambda: list(data.warnings),
        from_scan=True,
        halo=-(-recipe.halo // recipe.bin_rows),
        binned_rows=recipe.bin_rows,
        check=witness.check,
        stage=stage,
        weighted=given is not None,
        has_counts=recipe.take_log,
        timeline=Timeline((geometry,) * scan.shape[1], as_rows=True) if in_time else None,
    )
    return source


def _read(
    witness: Witness, recipe: Recipe, rows: range, weights: Array | None, counted: bool
) -> Reading:
    if counted:
        weights = recipe.open_beam(rows)
    data, found = witness.read(recipe, rows)
    if weights is None:
        return Reading(data, found)
    if counted:
        return Reading(data, found, weights * np.exp(-np.clip(data, 0, 80)))
    return Reading(_filled(data, weights), found, weights)


def _from_array(data: cuda.AnyArray, geometry: Geometry, weights: cuda.AnyArray | None) -> Source:
    check_geometry(geometry)
    values = cast(ArrayLike, cuda.to_host(data))
    array = _checks.real_array("sinogram", values if weights is None else np.ma.getdata(values))
    check_sinogram_shape("sinogram", array.shape, geometry, flat=True, stack=True)
    shape = geometry.sinogram_shape if array.ndim == 1 else array.shape
    if weights is None:
        array, given = _checks.finite("sinogram", array.reshape(shape)), None
    else:
        checked = checked_weights(weights, shape)
        array, given = _filled(np.reshape(values, shape), checked), _as_stack(checked)
    stack = _as_stack(array)
    some = spread(range(stack.shape[1]))

    def reader(rows: range, counted: bool = False) -> Reader:
        part = np.s_[:, rows.start : rows.stop]
        return partial(Reading, stack[part], Findings(), None if given is None else given[part])

    return Source(
        geometry,
        array.shape,
        array.itemsize,
        stack[:, some.start : some.stop : some.step],
        stack[:, 0].nbytes if geometry.ndim == 2 else 0,
        reader,
        lambda: doubts(planar_rows(array, geometry), geometry),
        weighted=given is not None,
    )


def _as_stack(values: Array) -> Array:
    return values.reshape(len(values), -1, values.shape[-1])


def _filled(data: Array, weights: Array) -> Array:
    """Rays without weight get their neighbours' values, so that their own decide nothing."""
    copy = without_dead_rays("sinogram", data, weights, np.nan)
    guess = copy.copy()
    each_row(lambda _, sinogram: fill(sinogram), guess)
    return np.where(weights > 0, copy, guess)
