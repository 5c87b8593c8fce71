"""The pixels that are solved for: the image's with padding around them, or a part of those."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abba._checks import Array, Shape
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._geometry.heights import padding_along
from abba._geometry.trajectories import Trajectory, as_sampled
from abba._operators.sampling import Sampling, has_fbp, is_circular
from abba._per_row.extent import padding_for
from abba._per_row.shadows import Shadows, field_of_view
from abba._reconstruct.planning.request import Needs
from abba._reconstruct.sources.source import Source
from abba._statistics import percentiles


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
    if not any(padding_for(sample, sampled)[-2:]) or not has_fbp(geometry):
        return False
    return Shadows(sample, sampled, Sampling(sampled)).cut_off


def peak_if_within(sample: Array, geometry: Geometry) -> float | None:
    """The sample's peak attenuation, if a circular scan's object fits the grid in these rows."""
    if isinstance(geometry, Trajectory):
        return None
    fits = is_circular(geometry) and not any(padding_for(sample, geometry)[-2:])
    return float(percentiles(sample, 99)[0]) if fits else None


def _within_view(pad: Shape, geometry: Geometry) -> Shape:
    """No more than covers the field of view, as what lies beyond that is taken from the data."""
    radius = Sampling(geometry).radius
    middle = numbers("image_center", geometry.image_center, geometry.ndim)[-2:]
    across = (
        min(wanted, max(math.ceil((radius + abs(at)) / step - size / 2), 0) + 1)
        for wanted, at, step, size in zip(
            pad[-2:], middle, geometry._spacing()[1::-1], geometry.image_shape[-2:], strict=True
        )
    )
    return (*pad[:-2], *across)


def choose_grid(source: Source, pad: str | int | Shape, needs: Needs) -> Grid:
    """The image's grid with this padding, or with what the object and the method call for."""
    geometry = source.geometry
    if not needs.iterative:
        extends = (isinstance(pad, str) or np.any(pad)) and is_cut_off(source.sample, geometry)
        pad = (0, int(extends), int(extends))[
            -geometry.ndim :
        ]  # a mark that the views are extended
    elif isinstance(pad, str):
        pad = padding_for(source.sample, as_sampled(geometry))
        if isinstance(geometry, Trajectory):
            pad = (padding_along(geometry), *pad[1:])
        if needs.within_view and any(pad):
            pad = _within_view(pad, geometry)
    elif isinstance(pad, int):
        pad = (0, pad, pad)[-geometry.ndim :]
    elif len(pad) != geometry.ndim:
        raise ValueError(f"pad is {pad!r} but must be one number or {geometry.ndim}")
    if not any(pad):
        return Grid(geometry, pad)
    shape = tuple(n + 2 * p for n, p in zip(geometry.image_shape, pad, strict=True))
    return Grid(geometry._with_image(shape), pad)
