"""The prior of FISTA."""

from __future__ import annotations

from dataclasses import dataclass, replace

from abba._solvers.denoiser import Denoise
from abba._solvers.smoothing import steps_for
from abba._solvers.stage import Stage

_CHANGE = 0.3  # of `tol`: a step that changes the image less than this ends the run


@dataclass(frozen=True)
class Proximal:
    """The penalty of a gradient g is `stiffness` g² / 2, until its slope reaches `radius`."""

    regparam: float  # what the result calls it; a denoiser's sigma
    support: object  # as in `Smoothing`
    stiffness: float = 0.0
    radius: float = 0.0  # zero stands for infinity
    denoise: Denoise | None = None  # takes the place of the penalty
    model: object = None  # the kind of array for `denoise`, if not that of b
    momentum: bool = True
    frames: int = 1  # the length of the image's first axis, if that is time
    time_weight: float = 1.0
    rigour: float = 1.0
    patience: int = 100

    def applied_to(self, stage: Stage) -> Stage:
        return replace(
            stage,
            stiffness=self.stiffness,
            radius=self.radius,
            momentum=self.momentum,
            frames=self.frames,
            time_weight=self.time_weight,
            rigour=_CHANGE * self.rigour,
            patience=steps_for(self.patience, stage.tol),
        )
