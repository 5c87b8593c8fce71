"""Solves a stack or a cone whose slabs stay on a GPU, from the stored counts to the image."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._monitor import checkpoint
from abba._reconstruct.denoising.levels import even_levels
from abba._reconstruct.methods.contract import DeviceProblem, ResidentSolver
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.running.slabs import Extras, Slab, SlabSolver
from abba._reconstruct.sources.scans import ScanReader
from abba._reconstruct.sources.source import Reader, Reading
from abba._solvers.result import Result, State

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

_ON_THE_DEVICE = np.empty((0, 0, 0), np.float32)  # stands for data that the host does not have


def stays_on_device(plan: Plan) -> bool:
    """Whether no slab of this plan needs its data on the host, and the GPU has room for them."""
    settings, geometry = plan.settings, plan.grid.geometry
    if settings.on_cpu or plan.extends_views or plan.timeline:
        return False
    if plan.needs.iterative and plan.weighted:
        return False
    if geometry.ndim == 2:
        return settings.engine == "fourier" and not (plan.needs.iterative and plan.noise is None)
    is_decided = settings.method == "fbp" or (settings.method == "fa" and plan.shared is not None)
    return is_decided and plan.division.is_resident


class ResidentSlabSolver(SlabSolver):
    """A slab that does need the host, such as one with a stage in it, is solved as any other."""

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
        self._turn_to(rows)
        data, has_images = reading.upload, extras.x0 is not None or extras.x_true is not None
        if data is None or has_images or self._may_overhang(data):
            return super().solve(rows, partial(self._for_the_host, reading), extras)
        plan, problems = self.plan, len(rows) if self.plan.grid.geometry.ndim == 2 else 1
        images = cuda.empty((problems, *plan.grid.geometry.image_shape), data.device)
        norms = cuda.norms(data.reshape((problems, math.prod(data.shape) // problems))).tolist()
        results = self._solve_each(rows, data, norms, images, extras)
        cut_short = extras.interrupt.is_set() and (
            len(results) < problems or any(r.stop_reason == "callback" for r in results)
        )
        for region in [plan.grid.crop, *[plan.region] * (plan.noise is None)]:
            images = cuda.cropped(images, region)
        slab = Slab(rows, cuda.contiguous(images), results, norms, reading.counts, not cut_short)
        if plan.noise is not None and slab.finished:
            slab.levels = self._levels.of_device(data) if self._levels else even_levels(plan.grid)
            slab.comparison = self._comparison(rows, partial(_rows_of, data), extras.compared)
        return slab

    def _for_the_host(self, reading: Reading) -> Reading:
        if reading.upload is None:
            return reading
        if reading.data is _ON_THE_DEVICE:
            reading = reading._replace(data=_rows_of(reading.upload, slice(None)))
        # A volume's solver wants the views first.
        return reading if self.plan.grid.geometry.ndim == 2 else reading._replace(upload=None)

    def _solve_each(
        self,
        rows: range,
        data: DeviceArray,
        norms: list[float],
        images: DeviceArray,
        extras: Extras,
    ) -> list[Result]:
        assert isinstance(self._solver, ResidentSolver)
        grid, count = self.plan.grid, len(norms)

        def watch(row: int, state: State) -> object:
            def image() -> Array:
                return np.asarray(cuda.to_host(state.x))[grid.crop]

            told = extras.callback and extras.callback(replace(state, row=row, _image=image))
            return extras.interrupt.is_set() or told

        def problem(place: int) -> DeviceProblem:
            b = data if grid.geometry.ndim == 3 else data.narrow(0, place, 1)
            x = images.narrow(0, place, 1).reshape((1, *grid.geometry.image_shape)[-3:])
            return DeviceProblem(b, norms[place], x, partial(watch, rows[place]))

        results = []
        for result in self._solver.solve_on_device([*map(problem, range(count))]):
            results.append(result)
            checkpoint()
            if extras.interrupt.is_set():
                images.narrow(0, len(results), count - len(results)).clear()
                break
        return results

    def _may_overhang(self, data: DeviceArray) -> bool:
        if self._overhang is None:
            return False
        width, columns = self._overhang.width, data.shape[2]
        sides = cuda.download_together([data.narrow(2, at, width) for at in (0, columns - width)])
        edges = np.concatenate(sides, axis=2).swapaxes(0, 1)
        return self._overhang.may_show(edges, in_corners=self.plan.field is not None)


def _rows_of(data: DeviceArray, some: slice) -> Array:
    """Some rows of a slab on a GPU, as (views, rows, columns) on the host."""
    rows = range(data.shape[0])[some]
    return cuda.download(data.narrow(0, rows.start, len(rows))).swapaxes(0, 1)
