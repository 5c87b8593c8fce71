"""Measures of an image's quality."""

from __future__ import annotations

import numpy as np

from abba import _checks
from abba._checks import Array
from abba._device import cuda


def rre(x: cuda.AnyArray, x_true: cuda.AnyArray) -> float:
    """The relative reconstruction error, ‖x - x_true‖ / ‖x_true‖.

    Examples
    --------
    >>> import abba
    >>> abba.rre([3.0, 5.0], [3.0, 4.0])
    0.2
    """
    image, truth = _pair(x, x_true)
    if not truth.any():
        raise ValueError("x_true is zero, so an error relative to it is undefined")
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))


def ssim(x: cuda.AnyArray, x_true: cuda.AnyArray, data_range: float | None = None) -> float:
    """The mean structural similarity of Wang et al. (2004), in windows 7 pixels wide.

    It equals scikit-image's `structural_similarity` with that function's defaults.

    Parameters
    ----------
    x, x_true : array
    data_range : float, optional
        By default the range of `x_true`.

    Examples
    --------
    >>> import abba
    >>> phantom = abba.shepp_logan(64)
    >>> abba.ssim(phantom, phantom)
    1.0
    """
    from scipy.ndimage import uniform_filter

    image, truth = (array.squeeze() for array in _pair(x, x_true))
    if min(truth.shape, default=0) < 7:
        raise ValueError(f"x_true has shape {truth.shape} but SSIM needs 7 pixels along each axis")
    span = _checks.number(
        "data_range", np.ptp(truth) if data_range is None else data_range, above=0
    )

    def mean(values: Array) -> Array:
        return np.asarray(uniform_filter(values, 7)[(slice(3, -3),) * truth.ndim])

    a, b = mean(image), mean(truth)
    unbiased = 1 / (1 - 7.0**-truth.ndim)
    variances = unbiased * ((mean(image * image) - a * a) + (mean(truth * truth) - b * b))
    covariance = unbiased * (mean(image * truth) - a * b)
    c1, c2 = (0.01 * span) ** 2, (0.03 * span) ** 2
    return float(
        np.mean(
            (2 * a * b + c1) * (2 * covariance + c2) / ((a * a + b * b + c1) * (variances + c2))
        )
    )


def _pair(x: cuda.AnyArray, x_true: cuda.AnyArray) -> tuple[Array, Array]:
    image = _checks.real_array("x", cuda.to_host(x), float)
    truth = _checks.real_array("x_true", cuda.to_host(x_true), float)
    if image.size != truth.size or (image.shape != truth.shape and min(image.ndim, truth.ndim) > 1):
        raise ValueError(f"x has shape {image.shape} but x_true has shape {truth.shape}")
    shape = max(image.shape, truth.shape, key=len)
    return image.reshape(shape), truth.reshape(shape)
