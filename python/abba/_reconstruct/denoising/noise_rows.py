"""The few neighbouring rows in which the noise of a whole run is measured."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from abba._checks import Array
from abba._corrections.block import Counts
from abba._operators.sampling import Sampling
from abba._per_row.ray_noise import RayNoise
from abba._reconstruct.denoising.response import Response
from abba._reconstruct.methods.filtered import exterior_of
from abba._reconstruct.planning.decided import Regularization
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.sources.source import Reading, Source
from abba._solvers.host import norm_of

_GROUP = 4  # neighbouring rows; two such groups are read


class NoiseRows:
    """They are read as it is made, unless the source's sample has all rows already."""

    def __init__(self, source: Source, counted: bool = False) -> None:
        """With `counted`, the rays are weighted by their photon counts."""
        self._source, self._counted, self._sample = source, counted, source.sample
        self.count = count = source.rows if source.sampled_views is None else source.shape[1]
        groups = [range(count)]
        if count > 2 * _GROUP:
            starts = (count // 3 - _GROUP // 2, 2 * count // 3 - _GROUP // 2 + 1)
            groups = [range(start, start + _GROUP) for start in starts]
        is_exact = source.binned_rows == 1 and not source.smoothed
        if is_exact and source.sample.shape[1] == count and not (counted or source.weighted):
            readings = [Reading(source.sample, Counts())]
        else:
            readings = [self.read(group) for group in groups]
        self.groups = [reading.data for reading in readings]
        self.joined: Array = np.concatenate(self.groups, axis=1)
        weights = [reading.weights for reading in readings if reading.weights is not None]
        self.weights = np.concatenate(weights, axis=1) if weights else None
        self.some_views = self.joined[:: len(self.joined) // 32 + 1]

    def read(self, rows: range) -> Reading:
        """These rows of the detector, in all views, or in the turn that stands for a helix."""
        if self._source.sampled_views is None:
            return self._source.reader(rows, self._counted)()
        data, counts, weights, _ = self._turn
        part = np.s_[:, rows.start : rows.stop]
        return Reading(data[part], counts, None if weights is None else weights[part])

    @cached_property
    def _turn(self) -> Reading:
        assert self._source.sampled_views is not None
        return self._source.reader(self._source.sampled_views, self._counted)()

    def response(self, plan: Plan, shared: Regularization, rays: RayNoise) -> Response:
        """The solver's response, on a small copy of the scan that these rows stand for."""
        geometry = plan.grid.geometry
        # A stack's heaviest row stands for it, as an empty one would say little.
        heaviest = int(np.argmax([norm_of(row) for row in self.some_views.swapaxes(0, 1)]))
        typical = self._sample if geometry.ndim == 3 else self.joined[:, heaviest, None]
        if exterior := exterior_of(plan, Sampling(geometry)):
            typical = exterior.removed_from(typical)
        return Response(plan, shared, rays, typical, self._source.phase_length)


def with_probes(plan: Plan, source: Source) -> Plan:
    """A plan from recorded decisions, with what the figures of its quality need."""
    if plan.noise is None or plan.shared is None:
        return plan
    noise, shared = plan.noise, plan.shared
    as_measured = plan if plan.settings.candidate is None else plan.for_trials()
    response = NoiseRows(source).response(as_measured, shared, noise.rays)
    spectrum = noise.spectrum
    probes = response.probes(noise.steps, shared.one_step, spectrum.design, spectrum.scales > 1)
    return replace(plan, probes=probes)
