"""Data that the user holds in an array."""

from __future__ import annotations

from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._blocks import each_row
from abba._checks import Array
from abba._corrections.block import Counts
from abba._corrections.repair import fill
from abba._device import cuda
from abba._geometry import Geometry
from abba._geometry.trajectories import Helix
from abba._operators.base import check_geometry, check_sinogram_shape
from abba._reconstruct.sources.source import Reader, Reading, Source
from abba._samples import fullest_turn, planar_rows, spread
from abba._solvers.weights import checked_weights, without_dead_rays


def from_array(data: cuda.AnyArray, geometry: Geometry, weights: cuda.AnyArray | None) -> Source:
    check_geometry(geometry)
    values = cast(ArrayLike, cuda.to_host(data))
    array = _checks.real_array("sinogram", values if weights is None else np.ma.getdata(values))
    check_sinogram_shape("sinogram", array.shape, geometry, flat=True, stack=True)
    shape = geometry.sinogram_shape if array.ndim == 1 else array.shape
    if weights is None:
        array, given = _checks.finite("sinogram", array.reshape(shape)), None
    else:
        checked = checked_weights(weights, shape)
        array, given = filled(np.reshape(values, shape), checked), as_stack(checked)
    stack = as_stack(array)
    some = spread(range(stack.shape[1]))
    turn = None
    if isinstance(geometry, Helix):
        turn = fullest_turn(geometry._turned, lambda views: stack[views, len(stack[0]) // 2])
    sample = stack[slice(turn.start, turn.stop) if turn else slice(None)]

    def reader(rows: range, counted: bool = False) -> Reader:
        part = (*[slice(None)] * (turn is None), slice(rows.start, rows.stop))
        return partial(Reading, stack[part], Counts(), None if given is None else given[part])

    return Source(
        geometry,
        array.shape,
        array.itemsize,
        sample[:, some.start : some.stop : some.step],
        stack[:, 0].nbytes if geometry.ndim == 2 else 0,
        reader,
        list,
        weighted=given is not None,
        sampled_views=turn,
        unchecked=lambda: (planar_rows(sample, geometry), geometry),
    )


def as_stack(values: Array) -> Array:
    """The values as (views, rows, columns)."""
    return values.reshape(len(values), -1, values.shape[-1])


def filled(data: Array, weights: Array) -> Array:
    """A copy in which rays without weight have their neighbours' values, not their own."""
    copy = without_dead_rays("sinogram", data, weights, np.nan)
    guess = copy.copy()
    each_row(lambda _, sinogram: fill(sinogram), guess)
    return np.where(weights > 0, copy, guess)
