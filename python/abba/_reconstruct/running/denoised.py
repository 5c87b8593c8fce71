"""Denoises slabs as they are solved. A slab of a stack waits for the halo of slices around it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from abba._blocks import widened
from abba._checks import Array
from abba._denoise.compiled import denoised, surroundings
from abba._denoise.device import denoised_on_device
from abba._device import cuda
from abba._reconstruct.coverage import IN_CORNERS
from abba._reconstruct.denoising.levels import reference_region
from abba._reconstruct.denoising.quality import LARGEST_REGION, measure_quality
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.region import Region, within
from abba._reconstruct.running.interrupt import Interrupted
from abba._reconstruct.running.slabs import Slab

if TYPE_CHECKING:
    from abba._cuda import DeviceArray


class SlabDenoiser:
    """Denoises the image of a plan that has its noise, and measures the quality of one slice."""

    def __init__(self, plan: Plan, slices: int, measured: int | None = None) -> None:
        """The image has this many slices. By default the one that is `measured` is the middle."""
        assert plan.noise is not None and plan.field is not None
        self._plan, self._slices = plan, range(slices)
        self._measured = slices // 2 if measured is None else measured
        spectrum, grid = plan.noise.spectrum, plan.grid
        self._spectrum = spectrum.times(plan.noise.strength)
        self._support = np.ascontiguousarray(plan.field.support[grid.crop[-2:]], np.float32)
        self._support_on_device: DeviceArray | None = None
        self._is_volume = grid.geometry.ndim == 3
        unpadded = grid.geometry._with_image(tuple(part.stop - part.start for part in grid.crop))
        self._reference = reference_region(unpadded, LARGEST_REGION)

    def rows_needed(self, slab: range) -> range:
        """The rows that must be solved for this slab. A cone's slab has its halo already."""
        if self._is_volume:
            return slab
        return widened(slab, self._spectrum.design.halo, self._slices)

    def run(self, wanted: list[range], solved: Iterable[Slab]) -> Generator[Slab]:
        """The wanted slabs, from solved ones that come in order and cover the rows needed.

        After an interrupt, those that lack their halo come as they are, and count as unfinished.
        """
        pending, held = deque(wanted), list[Slab]()
        with suppress(Interrupted):
            for slab in solved:
                held.append(slab)
                if not slab.finished:
                    break
                reached = slab.rows.stop
                del slab  # or it would be held while the next is solved
                while pending and self.rows_needed(pending[0]).stop <= reached:
                    yield self._denoised(pending[0], held)
                    pending.popleft()
                    first = self.rows_needed(pending[0]).start if pending else reached
                    held = [each for each in held if each.rows.stop > first]
        for slab in held:
            if slab.rows in pending:
                x = cuda.on_host(slab.x)
                x = x[:, self._own(slab.rows)] if self._is_volume else x
                yield replace(slab, x=self._plan.in_region(x), finished=False, comparison=None)

    def _own(self, rows: range) -> slice:
        """Where the slab's own slices lie among those that its solve gave."""
        if not self._plan.division.cutter:
            return slice(None)
        first = rows.start - self._plan.slices_of(rows).start
        return slice(first, first + len(rows))

    def _of_region(
        self, slices: list[Any], levels: list[Array], wanted: range, has_corners: bool
    ) -> Any:
        """The region of the wanted slices, denoised as it would be in the whole image."""
        region = self._plan.region
        pixels, cells = surroundings(region, self._support.shape, self._spectrum)
        slices, levels = [_part(x, pixels) for x in slices], [level[cells] for level in levels]
        support, settings = np.ascontiguousarray(self._support[pixels]), self._plan.settings
        if settings.on_cpu or getattr(slices[0], "dtype", None) == np.float64:
            shared = None if has_corners else support  # or each slice has a support of its own
            x: Any = denoised(slices, wanted, self._spectrum, levels, shared)
        else:
            index = cuda.index_of(settings.device or "")
            if self._support_on_device is None:  # it is the same for every slab
                self._support_on_device = cuda.table(support, index)
            mask = None if has_corners else self._support_on_device
            x = denoised_on_device(slices, wanted, self._spectrum, levels, mask, index)
            has_no_room = self._is_volume and not self._plan.division.is_resident
            x = cuda.on_host(x) if has_corners or has_no_room else x
        if has_corners:
            x *= [(cuda.on_host(slices[z]) != 0) | (support > 0) for z in wanted]
        x = _part(x, within(region, pixels))
        return np.ascontiguousarray(x) if isinstance(x, np.ndarray) else cuda.contiguous(x)

    def _denoised(self, rows: range, held: list[Slab]) -> Slab:
        slab = next(each for each in held if each.rows == rows)
        slices = [x for each in held for x in _slices_of(each.x)]
        levels = [level for each in held if each.levels is not None for level in each.levels]
        first = self._plan.slices_of(held[0].rows).start
        own = self._plan.slices_of(rows)[self._own(rows)]
        wanted = range(own.start - first, own.stop - first)
        found = {f.code for each in held for result in each.results for f in result.findings}
        x = self._of_region(slices, levels, wanted, IN_CORNERS.code in found)

        quality, comparison = None, slab.comparison
        if self._measured in own and self._plan.probes is not None:
            quality = measure_quality(
                lambda z, part: cuda.on_host(_part(slices[z], part)),
                levels,
                self._measured - first,
                self._reference,
                self._plan.probes,
                self._spectrum,
            )
        if comparison is not None:
            noisy = self._plan.in_region(cuda.on_host(slices[comparison.slice - first]))
            removed = noisy - cuda.on_host(_slices_of(x)[comparison.slice - own.start])
            comparison = replace(comparison, removed=removed)
        x = x.reshape((1, *x.shape)) if self._is_volume else x
        return replace(slab, x=x, levels=None, quality=quality, comparison=comparison)


# These two take an image on the host or on a GPU.


def _slices_of(x: Any) -> list[Any]:
    if isinstance(x, np.ndarray):
        return [*x.reshape(-1, *x.shape[-2:])]
    size = math.prod(x.shape[-2:])
    return [x.part(at, size).reshape(x.shape[-2:]) for at in range(0, math.prod(x.shape), size)]


def _part(x: Any, region: Region) -> Any:
    return x[(..., *region)] if isinstance(x, np.ndarray) else cuda.cropped(x, region)
