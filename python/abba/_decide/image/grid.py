"""Decides how far the grid must reach beyond the image, by what the detector's edges see."""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array, Shape
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._geometry.heights import padding_along
from abba._geometry.trajectories import Trajectory, as_sampled
from abba._operators.sampling import Sampling, is_circular
from abba._per_row.extent import padding_for, passes_the_sides
from abba._reconstruct.planning.grid import Field, Grid, choose_field, is_cut_off
from abba._reconstruct.planning.request import Needs
from abba._reconstruct.sources.source import Source
from abba._statistics import percentiles

_FLATTEST = 12.0  # the most that a ray is followed along a section, in depths


def choose_pad(source: Source, pad: str | int | Shape, needs: Needs) -> Shape:
    """This padding for each axis, or what the object and the method call for if it is "auto"."""
    geometry = source.geometry
    if not needs.iterative:  # then one pixel is a mark that the views are extended
        extends = (isinstance(pad, str) or np.any(pad)) and is_cut_off(source.sample, geometry)
        return (0, int(extends), int(extends))[-geometry.ndim :]
    if isinstance(pad, str) and source.is_section:
        return 0, _along_a_section(geometry)
    if isinstance(pad, str):
        wanted = padding_for(source.sample, as_sampled(geometry))
        if isinstance(geometry, Trajectory):
            wanted = (padding_along(geometry), *wanted[1:])
        return _within_view(wanted, geometry) if needs.within_view and any(wanted) else wanted
    if isinstance(pad, int) and pad and geometry.ndim == 3:  # a long object still needs its ends
        return choose_pad(source, "auto", needs)[0], pad, pad
    if isinstance(pad, int):
        return (0, pad, pad)[-geometry.ndim :]
    if len(pad) != geometry.ndim:
        raise ValueError(f"pad is {pad!r} but must be one number or {geometry.ndim}")
    return pad


def _along_a_section(geometry: Geometry) -> int:
    """The pixels to add at each end of the image's rows, so that no ray leaves through an end."""
    (rows, columns), (width, height) = geometry.image_shape, geometry._spacing()[:2]
    edges = np.array([[1, -0.5, 0], [1, geometry.sinogram_shape[-1] - 0.5, 0]])
    (x, y, _), (dx, dy, _) = (np.moveaxis(edges @ each, 2, 0) for each in geometry._rays())
    faces = rows * height * np.array([-0.5, 0.5])[:, None, None]
    reach = abs(x + (faces - y) * dx / np.copysign(np.maximum(abs(dy), abs(dx) / _FLATTEST), dy))
    return max(math.ceil(reach.max() / width - columns / 2), 0) + 1


def field_for(source: Source, grid: Grid) -> Field:
    """The part of the grid that a filtered method solves for."""
    if not source.is_section:
        return choose_field(source.sample, grid, source.smoothed)
    return Field(np.ones(grid.geometry.image_shape, bool), False, False, is_section=True)


def _within_view(pad: Shape, geometry: Geometry) -> Shape:
    """The padding, but no more than covers the field of view. The data give what lies beyond."""
    radius = Sampling(geometry).radius
    middle = numbers("image_center", geometry.image_center, geometry.ndim)[-2:]
    across = (
        min(wanted, max(math.ceil((radius + abs(at)) / step - size / 2), 0) + 1)
        for wanted, at, step, size in zip(
            pad[-2:], middle, geometry._spacing()[1::-1], geometry.image_shape[-2:], strict=True
        )
    )
    return (*pad[:-2], *across)


def peak_if_within(sample: Array, geometry: Geometry) -> float | None:
    """The sample's peak attenuation, if a circular scan's object fits the grid in these rows."""
    if isinstance(geometry, Trajectory):
        return None
    fits = is_circular(geometry) and not passes_the_sides(sample, geometry)
    return float(percentiles(sample, 99)[0]) if fits else None
