"""Data that are read from a scan's files, and corrected, as they are needed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._corrections.binning import bin_pixels
from abba._corrections.block import Counts
from abba._corrections.phase import RetrievePhase
from abba._device import cuda
from abba._device.transfers import Transfers
from abba._geometry import Geometry
from abba._geometry.trajectories import Helix, views_per_turn
from abba._operators.base import check_geometry, check_sinogram_shape
from abba._per_row.extent import SIGNAL
from abba._reconstruct.sources.arrays import as_stack, filled, from_array
from abba._reconstruct.sources.source import Reader, Readers, Reading, Source
from abba._reconstruct.sources.timeline import Timeline
from abba._scans.changes import FileWatch
from abba._scans.frame_copy import halo_with_a_copy, step_of_whole_frames, through_a_copy
from abba._scans.loaded import LoadedScan
from abba._scans.on_device import apply_on_device
from abba._scans.recipe import Recipe
from abba._scans.staged import Scratch, staged
from abba._scans.turns import HelicalRecipe
from abba._solvers.weights import checked_weights
from abba._statistics import percentiles

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


def from_scan(
    scan: LoadedScan, geometry: Geometry | None, all_rows: bool, weights: cuda.AnyArray | None
) -> Source:
    leaves = None
    if all_rows and geometry is None and weights is None and scan._context is not None:
        scan = replace(scan, _rows=scan._context[0], geometry=scan._context[1])
        leaves = partial(_leaves_the_detector, scan)
    if geometry is not None:
        check_geometry(geometry)
        check_sinogram_shape("the scan", scan.shape, geometry, stack=True)
    recipe, watch = scan._recipe, scan._watch.renewed()
    geometry = geometry or scan.geometry
    given = None if weights is None else as_stack(checked_weights(weights, scan.shape))
    in_time = scan._slice_spacing is None and len(scan.shape) > geometry.ndim

    if isinstance(recipe, HelicalRecipe):
        return _from_helix(scan, recipe, watch, geometry, given)
    needs_a_copy = step_of_whole_frames(recipe) is not None

    def reader_by(quick: Recipe) -> Readers:
        of_counts = recipe if needs_a_copy else quick  # a corrected copy has no flats

        def reader(rows: range, counted: bool = False) -> Reader:
            own = None if given is None else given[:, rows.start : rows.stop]
            return ScanReader(
                watch, quick, scan._stored_rows(rows), own, of_counts if counted else None
            )

        return reader

    @contextmanager
    def stage(slabs: list[range], scratch: Scratch) -> Iterator[Source]:
        rows = scan._stored_rows(range(min(s.start for s in slabs), max(s.stop for s in slabs)))
        with ExitStack() as cleanup:
            try:
                per_slab = len(slabs[0]) * recipe.bin_rows
                through = through_a_copy if needs_a_copy else staged
                quick = cleanup.enter_context(through(recipe, rows, per_slab, scratch))
            finally:
                watch.check()
            yield replace(source, reader=reader_by(quick))

    source = Source(
        geometry,
        scan.shape,
        4,
        scan._sample(),
        recipe.bytes_per_row() * recipe.bin_rows,
        reader_by(recipe),
        lambda: list(scan.findings),
        from_scan=True,
        halo=-(-recipe.halo // recipe.bin_rows),
        staged_halo=-(-halo_with_a_copy(recipe) // recipe.bin_rows),
        smoothed=any(step.whole_frames for step in recipe.corrections),
        phase_length=_phase_length(recipe),
        binned_rows=recipe.bin_rows,
        check=watch.check,
        stage=stage,
        weighted=given is not None,
        has_counts=recipe.take_log,
        is_section="thickness" in scan.options,
        leaves_the_detector=leaves,
        timeline=Timeline((geometry,) * scan.shape[1], as_rows=True) if in_time else None,
    )
    return source


def _phase_length(recipe: Recipe) -> float:
    step = recipe.correction(RetrievePhase)
    return step.lengths[1] / recipe.bin_columns if step else 0.0


def _leaves_the_detector(scan: LoadedScan) -> bool:
    """Whether some of a cone's rows reach an end of the detector, and the object is seen there."""
    recipe, rows = scan._recipe.for_a_sample(), scan._rows
    last, down = recipe.projections.shape[1] - 1, recipe.bin_rows
    ends = [0] * (rows[0] < down) + [last] * (rows[-1] > last - down)
    shown = (
        scan._watch.renewed().read(recipe.binned(1, 1), range(end, end + 1))[0] for end in ends
    )
    return any(row.mean() > SIGNAL * percentiles(scan._sample(), 99)[0] for row in shown)


def _from_helix(
    scan: LoadedScan,
    recipe: HelicalRecipe,
    watch: FileWatch,
    geometry: Geometry,
    given: Array | None,
) -> Source:
    """The source of a helix, which is read by its views."""
    if not isinstance(geometry, Helix):
        return replace(
            from_array(scan.sinogram, geometry, given), findings=lambda: [*scan.findings]
        )

    def reader(views: range, counted: bool = False) -> Reader:
        part = replace(recipe, wanted=slice(views.start, views.stop))
        own = None if given is None else given[part.wanted]
        return ScanReader(watch, part, scan._rows, own, part if counted else None)

    assert recipe.views is not None
    count = min(views_per_turn(geometry._turned), len(recipe.kept_views))
    first = min(int(np.searchsorted(recipe.kept_views, recipe.views[0])), scan.shape[0] - count)
    sample = scan._sample()
    if len(sample) != count:  # some of that turn's views are left out
        part = replace(recipe, wanted=slice(first, first + count), bin_rows=1, bin_columns=1)
        sample = bin_pixels(part.apply(scan._watch.rows)[0], recipe.bin_columns, rows=False)
    return Source(
        geometry,
        scan.shape,
        4,
        sample,
        recipe.bytes_per_row() * len(scan._rows) // len(recipe.views),
        reader,
        lambda: list(scan.findings),
        from_scan=True,
        halo=len(recipe.views) // 2,  # whole turns are read, but one at a time
        smoothed=any(step.whole_frames for step in recipe.corrections),
        phase_length=_phase_length(recipe),
        binned_rows=recipe.bin_rows,
        check=watch.check,
        weighted=given is not None,
        has_counts=recipe.take_log,
        sampled_views=range(first, first + count),
    )


@dataclass(frozen=True, eq=False)
class ScanReader:
    """A `Reader` of these stored rows."""

    watch: FileWatch
    recipe: Recipe
    rows: range
    weights: Array | None
    counted: Recipe | None  # gives the open beam, if the rays are weighted by their counts

    def __call__(self) -> Reading:
        weights = self.counted.open_beam(self.rows) if self.counted else self.weights
        data, counts = self.watch.read(self.recipe, self.rows)
        if weights is None:
            return Reading(data, counts)
        if self.counted:
            return Reading(data, counts, weights * np.exp(-np.clip(data, 0, 80)))
        return Reading(filled(data, weights), counts, weights)

    def on_device(self, up: Transfers) -> tuple[DeviceArray, Counts]:
        """The (rows, views, columns) without weights, corrected on that GPU."""
        try:
            return apply_on_device(self.recipe, self.rows, up)
        finally:
            self.watch.check()
