"""The memory that a solve needs, and the restart that would make it fit."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace

from abba import _memory
from abba._solvers.stage import RECYCLING, ROUND, Stage

_BASIS = 64_000_000  # bytes; a larger one costs more in Gram-Schmidt than recycling loses
_SHORTEST, _RECYCLED = 6, 4  # directions, and those of them that are kept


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
        if stage.recycle:  # the directions have a basis of their own
            per_step += m if stage.method == "ab" else n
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

    def economical(self, stage: Stage, budget: int) -> Stage:
        """For restart="auto": the whole basis if it is small, and otherwise a short one."""
        fixed = self.bytes(replace(stage, cycle=0, recycle=0))
        if self.bytes(whole := stage.holding(stage.maxiter)) <= min(fixed + _BASIS, budget):
            return whole
        shortest = min(_SHORTEST + stage.recycle, stage.maxiter)
        least = self.bytes(replace(stage, cycle=shortest, recycle=int(stage.method in RECYCLING)))
        return self.restarted(stage, min(max(fixed + _BASIS, least), budget))

    def restarted(self, stage: Stage, budget: int) -> Stage:
        """The longest cycle that fits, with recycling where that has room. It may be of 0 steps."""
        cycle = self.longest_cycle(replace(stage, recycle=1), budget)
        if stage.method in RECYCLING and cycle >= max(_SHORTEST - 1, stage.recycle + 1):
            recycle = stage.recycle or min(cycle // 2, max(_RECYCLED, min(cycle // 4, 16)))
            return replace(stage, recycle=recycle).holding(min(cycle, stage.maxiter))
        plain = replace(stage, recycle=0)
        return replace(plain, cycle=self.longest_cycle(plain, budget))

    def refusal(self, stage: Stage, budget: int, where: str = "memory") -> MemoryError:
        fits = max(self.longest_cycle(stage, budget) - stage.recycle, 0)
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
