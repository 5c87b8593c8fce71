"""The images among which the default chooses. docs/trials.md explains them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from abba._geometry import Geometry
from abba._operators.sampling import Sampling

SCALES = 3  # full size, half and a quarter
_FEW = 160  # views; from more, an iteration would take many times as long as FBP
_FILLED = 1.5  # radians per pixel; if the views fill more, the iteration loses on real texture
_LIMITED = math.radians(165)  # a shorter arc leaves a wedge that FA-GMRES cannot fill


@dataclass(frozen=True)
class Denoised:
    """FA-GMRES's image, denoised afterwards."""

    name: str
    scales: int
    smoothing: float = 0.0  # is added to the weight of the solver's penalty


@dataclass(frozen=True)
class Iterated:
    """FISTA's image, with total variation in every step and the denoiser in the last ones."""

    name: str
    flattening: float  # the weight of total variation, in deviations of a step's noise
    shrinking: float  # the denoiser's strength
    nonneg: bool = True

    def signed(self) -> Iterated:
        """The same candidate, with negative values allowed."""
        return Iterated(f"{self.name}-signed", self.flattening, self.shrinking, nonneg=False)


Candidate = Denoised | Iterated

# Each list is in the order of rising strength.
DENOISED = (
    Denoised("one-scale", 1),
    Denoised("three-scales", SCALES),
    Denoised("three-scales-smooth", SCALES, smoothing=0.3),
)
ITERATED = (
    Iterated("iteration-1", flattening=0.2, shrinking=1.3),
    Iterated("iteration-2", flattening=0.6, shrinking=2.2),
    Iterated("iteration-3", flattening=2.0, shrinking=3.0),
    Iterated("iteration-4", flattening=7.0, shrinking=3.5),
)
_ALL: tuple[Candidate, ...] = (*DENOISED, *ITERATED, *map(Iterated.signed, ITERATED))
CANDIDATES = {each.name: each for each in _ALL}


def lacks_a_wedge(sampling: Sampling) -> bool:
    """Whether the arc is so short that a wedge of directions is missing."""
    return bool(sampling.arc < _LIMITED)


def has_few_views(geometry: Geometry) -> bool:
    """Whether the views are so few, or their arc so short, that an iteration is worth trying."""
    sampling = Sampling(geometry)
    is_sparse = sampling.density * sampling.arc <= _FEW and sampling.filled < _FILLED
    return bool(is_sparse or lacks_a_wedge(sampling))


def may_iterate(candidate: str | None, geometry: Geometry) -> bool:
    """Whether a run with this chosen setting needs the memory of the iteration."""
    if candidate == "auto":
        return has_few_views(geometry)
    return isinstance(CANDIDATES.get(candidate or ""), Iterated)
