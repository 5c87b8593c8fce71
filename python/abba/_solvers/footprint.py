"""The memory that a solve needs, and the restart that would make it fit."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

from abba import _memory
from abba._solvers.stage import ROUND, Stage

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
        m, n, algorithm = self.m, self.n, stage.algorithm
        values = algorithm.work_sinograms * m + algorithm.work_images * n + 4 * m * self.weighted
        if not algorithm.krylov:
            return self.itemsize * values
        cycle = min(stage.basis.cycle, min(m, n) + 1)
        per_step = m + self.penalty_rows + (n if algorithm.basis_of_images else 0)
        if stage.basis.recycle:  # the directions have a basis of their own
            per_step += n if algorithm.basis_of_images else m
        runs = 2 if stage.estimate_noise else 1
        values += runs * ((cycle + 3) * per_step + n)
        if self.x_true:  # the error needs the directions as images
            values += n * (1 if algorithm.basis_of_images else cycle + 1)
        if stage.rule.name == "optimal":  # and an orthonormal basis of them
            values += n * cycle
        if stage.reweights:
            values = max(values, (min(cycle, ROUND) + 4) * (m + n) + 9 * n)
        projected_problems = 8 * runs * 13 * (cycle + 16) ** 2
        return self.itemsize * values + projected_problems

    def longest_cycle(self, stage: Stage, budget: int) -> int:
        """The longest cycle, up to the stage's, that fits. 0 if none does."""
        cycles = range(1, stage.basis.cycle + 1)
        return bisect.bisect_right(
            cycles, budget, key=lambda cycle: self.bytes(stage.with_basis(cycle=cycle))
        )

    def economical(self, stage: Stage, budget: int) -> Stage:
        """For restart="auto": the whole basis if it is small, and otherwise a short one."""
        fixed = self.bytes(stage.with_basis(cycle=0, recycle=0))
        if self.bytes(whole := stage.holding(stage.stop.maxiter)) <= min(fixed + _BASIS, budget):
            return whole
        shortest = min(_SHORTEST + stage.basis.recycle, stage.stop.maxiter)
        least = self.bytes(stage.with_basis(cycle=shortest, recycle=int(stage.algorithm.recycles)))
        return self.restarted(stage, min(max(fixed + _BASIS, least), budget))

    def restarted(self, stage: Stage, budget: int) -> Stage:
        """The longest cycle that fits, with recycling where that has room. It may be of 0 steps."""
        cycle, asked = self.longest_cycle(stage.with_basis(recycle=1), budget), stage.basis.recycle
        if stage.algorithm.recycles and cycle >= max(_SHORTEST - 1, asked + 1):
            recycle = asked or min(cycle // 2, max(_RECYCLED, min(cycle // 4, 16)))
            return stage.with_basis(recycle=recycle).holding(min(cycle, stage.stop.maxiter))
        plain = stage.with_basis(recycle=0)
        return plain.with_basis(cycle=self.longest_cycle(plain, budget))

    def refusal(self, stage: Stage, budget: int, where: str = "memory") -> MemoryError:
        fits = max(self.longest_cycle(stage, budget) - stage.basis.recycle, 0)
        least = _memory.pretty(self.bytes(stage.with_basis(cycle=1)))
        return MemoryError(
            f"this solve needs {_memory.pretty(self.bytes(stage))} of {where} but "
            f"{_memory.pretty(budget)} is available; "
            + (
                f"restart={fits} would fit"
                if fits
                else f"even restart=1 needs {least}, so bin the data or use fewer pixels"
            )
        )
