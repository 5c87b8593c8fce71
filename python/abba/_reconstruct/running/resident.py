"""Solves a stack whose slabs stay on a GPU, from the stored counts to the image."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._device.sinograms import ViewMix
from abba._monitor import checkpoint
from abba._reconstruct.methods.contract import Problem, ResidentSolver
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.sources.scans import ScanReader
from abba._reconstruct.sources.source import Reader, Reading
from abba._solvers.result import Result, State

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_ON_THE_DEVICE = np.empty((0, 0, 0), np.float32)  # stands for data that the host does not have


def stays_on_device(plan: Plan) -> bool:
    """Whether no slice of this plan needs its data on the host."""
    settings = plan.settings
    if settings.on_cpu or settings.engine != "fourier" or plan.grid.geometry.ndim == 3:
        return False
    decides_per_slice = plan.needs.iterative and plan.noise is None
    return not (
        decides_per_slice or plan.extends_views or plan.timeline or (plan.weighted and plan.noise)
    )


class ResidentSlabSolver(SlabSolver):
    """A slab that does need the host, such as one with a stage in it, is solved as any other."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._index = cuda.index_of(plan.settings.device or "")
        self._summary = ViewMix(self._levels.summary(), self._index) if self._levels else None

    def fetch(self, read: Reader) -> Reading:
        if isinstance(read, ScanReader):
            values, counts = read.on_device(self._up)
            return Reading(_ON_THE_DEVICE, counts, upload=values)
        reading = read()
        if reading.upload is not None or reading.data.dtype != np.float32:
            return reading
        return reading._replace(upload=cuda.swapped(self._up.send(reading.data)))

    def solve(self, rows: range, read: Reader, extras: Extras) -> Slab:
        reading = self.fetch(read)
        data = reading.upload
        if data is None or extras.x_true is not None or self._may_overhang(data):
            if data is not None and reading.data is _ON_THE_DEVICE:
                reading = reading._replace(data=cuda.download(data).swapaxes(0, 1))
            return super().solve(rows, lambda: reading, extras)
        images = cuda.empty((len(rows), *self.plan.grid.geometry.image_shape), self._index)
        results, norms = self._solve_each(rows, data, images, extras), cuda.norms(data).tolist()
        cut_short = extras.interrupt.is_set() and (
            len(results) < len(rows) or any(r.stop_reason == "callback" for r in results)
        )
        kept = [self.plan.grid.crop, *[self.plan.region] * (self.plan.noise is None)]
        for region in kept:
            images = cuda.cropped(images, region)
        slab = Slab(rows, cuda.contiguous(images), results, norms, reading.counts, not cut_short)
        if self._levels is not None and self._summary is not None and slab.finished:
            slab.levels = self._levels.of_summary(cuda.download(self._summary(data)).swapaxes(0, 1))
            if extras.compared in rows:
                row = extras.compared - rows.start  # type: ignore[operator]
                slab.comparison = self._comparison(rows[row : row + 1], _row(data, row), rows[row])
        return slab

    def _solve_each(
        self, rows: range, data: DeviceArray, images: DeviceArray, extras: Extras
    ) -> list[Result]:
        solver, results = self._solver, list[Result]()
        assert isinstance(solver, ResidentSolver)
        for place, row in enumerate(rows):
            checkpoint()
            if results and extras.interrupt.is_set():
                images.narrow(0, place, len(rows) - place).clear()
                break

            def watch(state: State, row: int = row) -> object:
                def image() -> Array:
                    return np.asarray(cuda.to_host(state.x))[self.plan.grid.crop]

                told = extras.callback and extras.callback(replace(state, row=row, _image=image))
                return extras.interrupt.is_set() or told

            problem = Problem(self.A, self.B, _ON_THE_DEVICE, watch=watch)
            b, x = data.narrow(0, place, 1), images.narrow(0, place, 1)
            results.append(solver.solve_on_device(problem, b, x))
        return results

    def _may_overhang(self, data: DeviceArray) -> bool:
        if self._overhang is None:
            return False
        width, columns = self._overhang.width, data.shape[2]
        sides = (cuda.contiguous(data.narrow(2, at, width)) for at in (0, columns - width))
        edges = np.concatenate([*map(cuda.download, sides)], axis=2).swapaxes(0, 1)
        return self._overhang.may_show(edges, in_corners=self.plan.field is not None)


def _row(data: DeviceArray, place: int) -> Array:
    """The row at this place in a slab on a GPU, as (views, 1, columns) on the host."""
    return cuda.download(data.narrow(0, place, 1)).swapaxes(0, 1)
