"""What a run that is to be repeated is known to have used, where its record is not whole."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Strengths:
    """Each of these takes the place of what would be measured."""

    regparam: float
    steps: int | None = None  # that the slices of a denoised image took; None if it is not known
    one_step: bool = False
