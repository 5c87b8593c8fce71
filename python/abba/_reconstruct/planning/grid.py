"""The pixels that are solved for: the image's with padding around them, or a part of those."""

from __future__ import annotations

from dataclasses import dataclass

from abba._checks import Array, Shape
from abba._geometry import Geometry
from abba._geometry.trajectories import as_sampled
from abba._operators.sampling import Sampling, has_fbp
from abba._per_row.extent import passes_the_sides
from abba._per_row.shadows import Shadows, field_of_view


@dataclass(frozen=True)
class Grid:
    geometry: Geometry  # with the padding
    pad: Shape
    kept: range | None = None  # the slices of the image, if this is one slab of a volume

    @property
    def crop(self) -> tuple[slice, ...]:
        parts = [slice(p, n - p) for p, n in zip(self.pad, self.geometry.image_shape, strict=True)]
        return (slice(self.kept.start, self.kept.stop), *parts[1:]) if self.kept else tuple(parts)

    @property
    def long(self) -> bool:
        """Whether the object may go on beyond the detector's rows."""
        return self.kept is not None or any(self.pad[:-2])


@dataclass(frozen=True)
class Field:
    """The part of the grid that the filtered methods solve for."""

    support: Array  # (y, x)
    beyond_view: bool  # it reaches well beyond the field of view
    cut_off: bool  # the object goes on beyond it
    is_section: bool = False  # it is all of the grid, which holds every ray through a flat section


def choose_field(sample: Array, grid: Grid, smoothed: bool = False) -> Field:
    """The pixels that the data can determine. `sample` is (views, some rows, columns)."""
    geometry = as_sampled(grid.geometry)
    sampling = Sampling(geometry)
    shadows = Shadows(sample, geometry, sampling, smoothed)
    inside = field_of_view(geometry, sampling.radius + sampling.pixel / 2)
    if any(grid.pad[-2:]) and shadows.cut_off:
        return Field(inside, beyond_view=False, cut_off=True)
    return Field(inside | shadows.not_empty(), shadows.cut_off, cut_off=False)


def is_cut_off(sample: Array, geometry: Geometry) -> bool:
    """Whether a circular scan's object is wider than both the image and the detector."""
    sampled = as_sampled(geometry)
    if not passes_the_sides(sample, sampled) or not has_fbp(geometry):
        return False
    return Shadows(sample, sampled, Sampling(sampled)).cut_off


def padded(geometry: Geometry, pad: Shape) -> Grid:
    """The image's grid with so many pixels more at both ends of each axis."""
    if not any(pad):
        return Grid(geometry, pad)
    shape = tuple(n + 2 * p for n, p in zip(geometry.image_shape, pad, strict=True))
    return Grid(geometry._with_image(shape), pad)
