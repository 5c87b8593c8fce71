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
from abba._reconstruct.planning.grid import is_cut_off
from abba._reconstruct.planning.request import Needs
from abba._reconstruct.sources.source import Source
from abba._statistics import percentiles


def choose_pad(source: Source, pad: str | int | Shape, needs: Needs) -> Shape:
    """This padding for each axis, or what the object and the method call for if it is "auto"."""
    geometry = source.geometry
    if not needs.iterative:  # then one pixel is a mark that the views are extended
        extends = (isinstance(pad, str) or np.any(pad)) and is_cut_off(source.sample, geometry)
        return (0, int(extends), int(extends))[-geometry.ndim :]
    if isinstance(pad, str):
        wanted = padding_for(source.sample, as_sampled(geometry))
        if isinstance(geometry, Trajectory):
            wanted = (padding_along(geometry), *wanted[1:])
        return _within_view(wanted, geometry) if needs.within_view and any(wanted) else wanted
    if isinstance(pad, int):
        return (0, pad, pad)[-geometry.ndim :]
    if len(pad) != geometry.ndim:
        raise ValueError(f"pad is {pad!r} but must be one number or {geometry.ndim}")
    return pad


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
