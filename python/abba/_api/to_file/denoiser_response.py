"""Tells one denoiser from another by what it does, as its name and its code need not show that."""

from __future__ import annotations

import numpy as np

from abba._checks import Shape
from abba._solvers.denoiser import Denoise, Denoiser

_SIDE = 32  # of the image on which it is tried
_SCALES = (1e-4, 1e-2, 1.0)  # of that image's values, as a denoiser may have thresholds of its own
_NOISE = 0.1  # of those values


def response_of(denoise: Denoise, image_shape: Shape) -> list[str]:
    """A few figures, to four digits, of what it makes of a fixed noisy image."""
    try:
        return _response(denoise, tuple(min(size, _SIDE) for size in image_shape))
    except Exception:  # it may be built for one shape; any other fault shows again at once
        return _response(denoise, image_shape)


def _response(denoise: Denoise, shape: Shape) -> list[str]:
    random = np.random.RandomState(0)  # its numbers never change with NumPy's release
    noise = random.standard_normal(shape)
    image = (np.indices(shape).sum(axis=0) // 8 % 2 + _NOISE * noise).reshape(-1)
    figures = []
    for scale in _SCALES:
        apply = Denoiser(denoise, _NOISE * scale, shape, None)._on_host()
        result = apply((scale * image).astype(np.float32)).astype(float) / scale
        figures += [np.mean(result**2), np.mean(abs(result - image)), np.mean(abs(np.diff(result)))]
    return [f"{figure if figure > 1e-6 else 0:.4g}" for figure in figures]
