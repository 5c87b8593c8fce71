"""The memory that a solve needs, and the restart that would make it fit."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace

from abba import _memory
from abba._solvers.stage import ROUND, Stage


@dataclass(frozen=True)
class Footprint:
    """The sizes that decide it. The result assumes that every iteration is used."""

    m: int
    n: int
    itemsize: int = 4
    penalty_rows: int = 0
    x_true: bool = False
    weighted: bool = False

    def bytes(self, stage: Stage) -> int:
        m, n = self.m, self.n
        if stage.method == "fbp":  # the image, and the projector's padded copy
            return self.itemsize * (m + 3 * n)
        weights = 4 * m * self.weighted
        if stage.method == "fista":  # nine images and the dual variable; the projectors' copies
            return self.itemsize * (4 * m + 15 * n + weights)
        cycle = min(stage.cycle, min(m, n) + 1)
        per_step = m + self.penalty_rows + (0 if stage.method == "ab" else n)
        runs = 2 if stage.estimate_noise else 1
        # Besides the bases: x, the residual, work vectors and the projectors' padded copies.
        values = runs * ((cycle + 3) * per_step + n) + 3 * (m + n) + weights
        if self.x_true:
            values += n * (cycle + 1 if stage.method == "ab" else 1)
        if stage.method == "fa":  # the support, the stencil and its work
            values += 6 * n
        if stage.has_prior:
            values = max(values, (min(cycle, ROUND) + 4) * (m + n) + 9 * n)
        return self.itemsize * values + 8 * runs * 13 * (cycle + 16) ** 2

    def longest_cycle(self, stage: Stage, budget: int) -> int:
        """The longest cycle, up to the stage's, that fits. 0 if none does."""
        cycles = range(1, stage.cycle + 1)
        return bisect.bisect_right(
            cycles, budget, key=lambda c: self.bytes(replace(stage, cycle=c))
        )

    def refusal(self, stage: Stage, budget: int, where: str = "memory") -> MemoryError:
        fits = self.longest_cycle(stage, budget)
        least = _memory.pretty(self.bytes(replace(stage, cycle=1)))
        return MemoryError(
            f"this solve needs {_memory.pretty(self.bytes(stage))} of {where} but "
            f"{_memory.pretty(budget)} is available; "
            + (
                f"restart={fits} would fit"
                if fits
                else f"even restart=1 needs {least}, so bin the data or use fewer pixels"
            )
        )
