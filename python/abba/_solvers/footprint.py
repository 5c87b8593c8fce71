"""The memory that a solve needs, and the restart that would make it fit."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace

from abba import _memory
from abba._solvers.options import Plan

ROUND = 10  # steps between two reweightings


@dataclass(frozen=True)
class Footprint:
    """The sizes that decide it. The result assumes that every iteration is used."""

    m: int
    n: int
    itemsize: int = 4
    penalty_rows: int = 0
    x_true: bool = False

    def bytes(self, plan: Plan) -> int:
        m, n = self.m, self.n
        cycle = min(plan.cycle, min(m, n) + 1)
        per_step = m + self.penalty_rows + (0 if plan.method == "ab" else n)
        runs = 2 if plan.estimate_noise else 1
        # Besides the bases: x, the residual, work vectors and the projectors' padded copies.
        values = runs * ((cycle + 3) * per_step + n) + 3 * (m + n)
        if self.x_true:
            values += n * (cycle + 1 if plan.method == "ab" else 1)
        if plan.has_prior:
            values = max(values, (min(cycle, ROUND) + 4) * (m + n) + 9 * n)
        return self.itemsize * values + 8 * runs * 13 * (cycle + 16) ** 2

    def longest_cycle(self, plan: Plan, budget: int) -> int:
        """The longest cycle, up to the plan's, that fits. 0 if none does."""
        cycles = range(1, plan.cycle + 1)
        return bisect.bisect_right(cycles, budget, key=lambda c: self.bytes(replace(plan, cycle=c)))

    def refusal(self, plan: Plan, budget: int, where: str = "memory") -> MemoryError:
        fits = self.longest_cycle(plan, budget)
        least = _memory.pretty(self.bytes(replace(plan, cycle=1)))
        return MemoryError(
            f"this solve needs {_memory.pretty(self.bytes(plan))} of {where} but "
            f"{_memory.pretty(budget)} is available; "
            + (
                f"restart={fits} would fit"
                if fits
                else f"even restart=1 needs {least}, so bin the data or use fewer pixels"
            )
        )
