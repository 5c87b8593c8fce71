"""Checks the weights of the rays."""

from __future__ import annotations

import math

import numpy as np

from abba import _checks
from abba._checks import Array, Shape
from abba._device import cuda


def checked_weights(weights: object, shape: Shape) -> Array:
    """On the host, and of this shape. Either they or the data may be flat."""
    array = _checks.finite("weights", _checks.real_array("weights", cuda.to_host(weights)))
    if array.shape != shape and not (
        array.size == math.prod(shape) and 1 in (array.ndim, len(shape))
    ):
        hint = "; pass weights.T" if array.shape[::-1] == shape else ""
        raise ValueError(f"weights has shape {array.shape} but the data have shape {shape}{hint}")
    if array.size and array.min() < 0:
        raise ValueError(
            f"weights has {np.count_nonzero(array < 0)} negative values; a weight is in proportion "
            "to 1 / variance, or 0 to leave a ray out"
        )
    if not array.any():
        raise ValueError("weights are all zero, which leaves no data")
    return array.reshape(shape)


def without_dead_rays(name: str, data: object, weights: Array, value: float) -> Array:
    """A copy with `value` wherever the weight is zero. All else must be finite."""
    data = cuda.to_host(data)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.result_type(data, np.float32)), np.nan)
    array = _checks.real_array(name, data)
    kept = _checks.finite(name, np.where(weights > 0, array, array.dtype.type(0)))
    kept[weights == 0] = value
    return kept


def roots_of(weights: Array) -> Array:
    """Scaled so that the rays that count have a mean weight of one."""
    relative = weights / (weights.max() or 1)
    return np.asarray(np.sqrt(relative * (np.count_nonzero(relative) / (relative.sum() or 1))))
