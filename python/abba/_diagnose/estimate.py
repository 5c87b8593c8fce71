"""A measured value with its uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass

CHANCE = 3.0  # deviations; two right estimates differ by more only once in 370 times


@dataclass(frozen=True)
class Estimate:
    value: float
    deviation: float  # its standard error

    def agrees_with(self, other: Estimate) -> bool:
        return abs(self.value - other.value) <= CHANCE * math.hypot(self.deviation, other.deviation)

    def combined_with(self, other: Estimate) -> Estimate:
        """Their mean, weighted by precision. They share their noise, so the deviation stays."""
        own, others = self.deviation**2, other.deviation**2
        share = own / (own + others)
        value = self.value + share * (other.value - self.value)
        return Estimate(value, min(self.deviation, other.deviation))
