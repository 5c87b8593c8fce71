"""The data of a reconstruction, from an array or from a scan, a few rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array, Shape
from abba._device import cuda
from abba._diagnose.center import planar_rows, spread
from abba._diagnose.doubts import doubts
from abba._geometry import Geometry
from abba._operators.base import check_geometry, check_sinogram_shape
from abba._scans.corrections import Findings
from abba._scans.recipe import Recipe
from abba._scans.scan import Scan
from abba._scans.staged import Scratch, staged

Reader = Callable[[], tuple[Array, Findings]]  # gives (views, rows, columns)


@dataclass(frozen=True)
class Source:
    geometry: Geometry
    shape: Shape
    itemsize: int
    sample: Array
    bytes_per_row: int  # at the peak of reading
    reader: Callable[[range], Reader]  # what it returns can be sent to another process
    doubts: Callable[[], list[str]]
    from_scan: bool = False
    halo: int = 0  # rows that are read on either side of a slab
    binned_rows: int = 1  # that are averaged in the data, but not in the sample
    check: Callable[[], None] = lambda: None  # raises if the data have changed
    stage: Callable[[list[range], Scratch], AbstractContextManager[Source]] | None = None

    @property
    def rows(self) -> int:
        return self.shape[1] if len(self.shape) == 3 else 1

    @property
    def stacked(self) -> bool:
        return len(self.shape) > self.geometry.ndim

    @property
    def image_shape(self) -> Shape:
        return (self.rows,) * self.stacked + self.geometry.image_shape


def source_of(data: cuda.AnyArray | Scan, geometry: Geometry | None, wider: bool = False) -> Source:
    """With `wider`, some slices of a cone are made from all rows that see them."""
    if not isinstance(data, Scan):
        if geometry is None:
            hint = (
                "; open a file with abba.load_scan first"
                if not cuda.holds(data) and np.ndim(cast(ArrayLike, data)) == 0
                else ""
            )
            raise TypeError(f"a geometry is needed, unless the data are a Scan{hint}")
        return _from_array(data, geometry)
    if wider and geometry is None and data._context is not None:
        data = replace(data, _rows=data._context[0], geometry=data._context[1])
    if geometry is not None:
        check_geometry(geometry)
        check_sinogram_shape("the scan", data.shape, geometry, stack=True)
    recipe, witness = data._recipe, data._watch()
    scan = data

    def reader_by(recipe: Recipe) -> Callable[[range], Reader]:
        return lambda rows: partial(witness.read, recipe, scan._stored_rows(rows))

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
        geometry or data.geometry,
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
    )
    return source


def _from_array(data: cuda.AnyArray, geometry: Geometry) -> Source:
    check_geometry(geometry)
    array = _checks.real_array("sinogram", cuda.to_host(data))
    check_sinogram_shape("sinogram", array.shape, geometry, flat=True, stack=True)
    array = _checks.finite(
        "sinogram", array.reshape(geometry.sinogram_shape) if array.ndim == 1 else array
    )
    stack = array.reshape(len(array), -1, array.shape[-1])
    some = spread(range(stack.shape[1]))
    return Source(
        geometry,
        array.shape,
        array.itemsize,
        stack[:, some.start : some.stop : some.step],
        stack[:, 0].nbytes if geometry.ndim == 2 else 0,
        lambda rows: partial(_as_read, stack[:, rows.start : rows.stop]),
        lambda: doubts(planar_rows(array, geometry), geometry),
    )


def _as_read(rows: Array) -> tuple[Array, Findings]:
    return rows, Findings()
