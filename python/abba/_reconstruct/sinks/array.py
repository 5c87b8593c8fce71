"""Gathers the slabs into an array and a result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abba._blocks import copy
from abba._device import cuda
from abba._findings import Finding, messages
from abba._reconstruct.planning.plan import Plan
from abba._reconstruct.planning.request import Request
from abba._reconstruct.running.slabs import Slab
from abba._reconstruct.sinks.tally import SlabRecord, Tally
from abba._solvers.result import Result, StackResult, stack_results


class ArraySink:
    """A `Sink`. The image becomes the kind of array that `model` is."""

    integers, is_unproven = None, False

    def __init__(self, request: Request, model: object) -> None:
        source, self._shape = request.source, request.image_shape
        self.reserved = math.prod(self._shape) * source.itemsize
        self._source, self._model = source, model
        self._results: dict[int, Result] = {}

    def begin(self, plan: Plan) -> list[SlabRecord]:
        self._x = np.empty(self._shape, f"f{self._source.itemsize}")
        self._several = self._source.stacked or plan.division.cutter is not None
        return []

    def settle(self, plan: Plan, solve: Callable[[range], Slab]) -> list[Finding]:
        return []

    def write(self, slab: Slab, record: SlabRecord) -> None:
        target = self._x[slab.rows.start : slab.rows.stop] if self._several else self._x
        copy(slab.x.reshape(target.shape), target)
        self._results.update(zip(slab.rows, slab.results, strict=False))

    def finish(self, plan: Plan, tally: Tally, findings: list[Finding]) -> Result | StackResult:
        slices = [self._results[row] for row in sorted(self._results)]
        result = stack_results(None, slices) if self._source.stacked else slices[0]
        if plan.division.cutter is not None:  # the history is that of the middle slab
            middle = slices[len(slices) // 2]
            result = replace(middle, relative_residual=tally.relative_residual)
            if middle.noise_norm is not None:
                share = self._source.rows / len(
                    plan.division.rows_of(tally.slabs[len(slices) // 2])
                )
                result = replace(result, noise_norm=middle.noise_norm * math.sqrt(share))
        return replace(
            result,
            x=cuda.like(self._model, self._x),
            settings=plan.keywords,
            warnings=messages(findings),
            findings=tuple(findings),
            trials=plan.trials,
            **tally.quality,
        )
