"""What a plan is made from: the user's request, and the needs of the method that serves it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from abba._checks import Shape
from abba._operators.foreign import OperatorLike
from abba._operators.sampling import has_fbp
from abba._reconstruct.planning.region import Region, region_in, shape_of
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sources.source import Source
from abba._solvers.algorithms import Algorithm


@dataclass(frozen=True)
class Request:
    source: Source
    settings: Settings
    L: OperatorLike | None = None
    has_x0: bool = False
    has_x_true: bool = False
    remote: bool = False  # the work is done on other machines, whose devices cannot be asked

    @property
    def region(self) -> Region:
        return region_in(self.settings.region, self.source.image_shape)

    @property
    def image_shape(self) -> Shape:
        """The shape of the image that comes out."""
        return self.source.image_shape[:-2] + shape_of(self.region)

    @cached_property
    def has_fbp(self) -> bool:
        """Whether the scan, or each of its frames, is of a kind that FBP nearly inverts."""
        timeline = self.source.timeline
        geometries = set(timeline.geometries) if timeline else {self.source.geometry}
        return all(map(has_fbp, geometries))

    @property
    def leaves_all_to_abba(self) -> bool:
        """Whether denoise="auto" may act."""
        settings = self.settings
        return settings.method == settings.regparam == "auto" and not settings.has_prior

    @property
    def is_weighted(self) -> bool:
        """Whether the rays have weights, once the settings are chosen."""
        return self.source.weighted or self.settings.weights == "counts"

    @property
    def is_series(self) -> bool:
        """Whether its frames can only be solved together."""
        timeline = self.source.timeline
        coupled = isinstance(self.settings.coupling, float)
        return timeline is not None and (coupled or not timeline.as_rows)


@dataclass(frozen=True)
class Needs:
    """All that the planning knows of a method."""

    algorithm: Algorithm  # whose vectors take the memory
    back: str  # the back projector that "auto" stands for
    iterative: bool = True  # it fits the data, so its grid must hold all that the rays cross
    within_view: bool = False  # it solves for the field of view, and takes the rest from the data
    fastest_engine: bool = True  # otherwise "auto" is the native engine
    all_rows: bool = True  # chosen slices of a cone get every row that sees them, not their own
    gains_from_counts: bool = False  # as weights, if some rays are nearly opaque
    couples_frames: bool = False
    denoisable: bool = False  # its image is nearly linear in the data, so its noise is known
    slab_cycle: int | None = None  # the most steps between restarts, in a cone's slabs
