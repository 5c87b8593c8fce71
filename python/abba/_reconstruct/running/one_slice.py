"""Solves one slice of a plan's image, and as little else as it depends on."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

from abba._geometry.trajectories import Trajectory
from abba._operators.sampling import has_fbp
from abba._reconstruct.planning.cone import Cutter
from abba._reconstruct.planning.plan import Plan, cutter_for
from abba._reconstruct.running.cluster import Part, SlabTask
from abba._reconstruct.running.slabs import Slab
from abba._reconstruct.running.windows import finisher_for
from abba._reconstruct.sources.source import Reader, Reading, Source


class OneSlice:
    """The work that gives the slice or the frame with this index."""

    def __init__(self, plan: Plan, source: Source, index: int) -> None:
        self.index, self._source, own = index, source, range(index, index + 1)
        plan = replace(plan, settings=replace(plan.settings, device=plan.settings.first_device))
        slab = next(each for each in plan.division.slabs(source) if _holds(plan, each, index))
        if plan.timeline is None and source.geometry.ndim == 2:
            slab = own
        elif plan.timeline is None and has_fbp(plan.grid.geometry):
            rows = plan.division.rows_of(slab)
            cutter = _thin_cutter(plan, rows)
            # If it takes most rows anyway, the whole run's own slab is worth the rest.
            if 2 * len(cutter.cut(own).rows) < len(rows) or not cutter.iterative:
                plan, slab = replace(plan, division=replace(plan.division, cutter=cutter)), own
        self._plan, self._slab = plan, slab
        finisher = finisher_for(plan, source.slices)
        needed = finisher.rows_needed(slab) if finisher else slab
        self._solved, self.rows = needed, plan.division.rows_of(needed)

    @property
    def bytes(self) -> int:
        """The approximate size of the stored values that are read for this slice."""
        return (len(self.rows) + 2 * self._source.halo) * self._source.bytes_per_row // 3

    def solve(self) -> Slab:
        """A slab whose `x` is that one slice, and whose one result is that of its solve."""
        plan, slab, solved = self._plan, self._slab, self._solved
        read = self._source.reader(self.rows, plan.counted)
        parts = [Part(slab, read, None, None)]
        if solved != slab:  # the denoiser wants the slice as a slab between those of its halo
            once = cache(read)
            some = range(solved.start, slab.start), slab, range(slab.stop, solved.stop)
            parts = [Part(p, partial(self._of, once, p), None, None) for p in some if p]
        done = SlabTask(plan, slab, parts, self._source.slices, self.index, None).solve()

        is_volume = plan.timeline is None and plan.grid.geometry.ndim == 3
        first = slab.start if plan.division.cutter or not is_volume else 0
        x = (done.x[0] if is_volume else done.x)[self.index - first]
        result = done.results[0 if is_volume else self.index - first]
        own = range(self.index, self.index + 1)
        return replace(done, rows=own, x=x.copy(), results=[result])

    def _of(self, read: Reader, rows: range) -> Reading:
        """Cut these rows out of all the rows that are read together."""
        data, counts, weights, _ = read()
        part = slice(rows.start - self.rows.start, rows.stop - self.rows.start)
        return Reading(data[:, part], counts, None if weights is None else weights[:, part])


def _thin_cutter(plan: Plan, rows: range) -> Cutter:
    """A cutter whose slabs weight their rays as the whole run's slab of these rows does."""
    cutter = cutter_for(plan.grid, plan.field, plan.needs, plan.settings)
    if isinstance(plan.grid.geometry, Trajectory):
        return cutter
    whole = rows if plan.division.cutter else range(plan.grid.geometry.sinogram_shape[1])
    return replace(cutter, middle_row=(whole[0] + whole[-1]) / 2)


def _holds(plan: Plan, slab: range, index: int) -> bool:
    """Whether the slab gives this slice. That of an undivided volume counts rows, and gives all."""
    is_whole = plan.timeline is None and plan.grid.geometry.ndim == 3 and not plan.division.cutter
    return is_whole or index in slab
