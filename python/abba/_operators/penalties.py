"""Operators to use as the solvers' `L`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from abba._checks import Shape
from abba._geometry.base import sizes

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def gradient(image_shape: Shape) -> csr_array:
    """The differences between neighbouring pixels along every axis, as a SciPy sparse matrix.

    As a solver's `L`, it penalizes roughness instead of size.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> abba.gradient((2, 2)) @ np.array([1.0, 2.0, 4.0, 8.0])
    array([3., 6., 1., 4.])
    """
    from scipy import sparse

    shape = sizes("image_shape", image_shape, np.size(image_shape))
    pixels = sparse.eye_array(math.prod(shape), dtype=np.float32, format="csr")
    index = np.arange(pixels.shape[0]).reshape(shape)
    after, before = (
        np.concatenate([np.delete(index, end, axis).ravel() for axis in range(len(shape))])
        for end in (0, -1)
    )
    return pixels[after] - pixels[before]
