"""The public face of the denoiser."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from abba import _checks
from abba._checks import Array
from abba._denoise.compiled import cells_of, denoised
from abba._denoise.design import NoiseSpectrum, design_for
from abba._device import cuda, tensors
from abba._device.cuda import AnyArray

_LEAST_SAMPLE = 16  # pixels across; fewer do not show the noise's spectrum

_DOC = """The image without its noise, given a sample of that noise.

    This is the denoiser of `reconstruct`, which also measures the noise. It shrinks the DCT of
    small blocks at every shift, and needs no training. The noise may have any spectrum, but is
    taken to be the same everywhere. With a sample of zeros, the image comes back unchanged.

    Parameters
    ----------
    image : array
        (y, x), or (z, y, x) for slices that lie next to each other. Pass unrelated ones singly.
    noise : array
        Noise alone, with the image's axes and at least 16 pixels across. It may be a region of air
        less its mean, or the difference of two scans' images divided by √2.
    strength : float, default 1
        The factor of the noise's deviation.

    Returns
    -------
    array
        Like `image`.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> phantom = abba.shepp_logan(64)
    >>> noise, sample = 0.05 * np.random.default_rng(0).standard_normal((2, 64, 64))
    >>> abba.rre(NAME(phantom + noise, sample), phantom) < 0.7 * abba.rre(phantom + noise, phantom)
    True
    """


class Denoise(Protocol):
    def __call__(self, image: AnyArray, noise: AnyArray, *, strength: float = ...) -> Any: ...


def _compiled(image: Array, noise: NoiseSpectrum) -> Array:
    levels = [np.ones(cells_of(image.shape))] * len(image)
    return denoised(list(image), range(len(image)), noise, levels)


def define(path: str, passes: Callable[[Array, NoiseSpectrum], Array] = _compiled) -> Denoise:
    """The denoiser that will be known as `path`."""

    def denoise(image: AnyArray, noise: AnyArray, *, strength: float = 1.0) -> Any:
        tensors.refuse_gradients(image=image, noise=noise)
        strength = _checks.number("strength", strength, least=0)
        given, sample = _checked("image", image), _checked("noise", noise)
        slices, noisy = (array.reshape(-1, *array.shape[-2:]) for array in (given, sample))
        design = design_for(len(slices))
        least = (design.depth, _LEAST_SAMPLE, _LEAST_SAMPLE)
        if np.less(noisy.shape, least).any():
            raise ValueError(
                f"noise has shape {sample.shape}, but for this image it must be at least "
                f"{least[-given.ndim :]}"
            )
        spectrum = NoiseSpectrum.of(noisy, design)
        result = passes(slices, spectrum.times(strength))
        return cuda.like(image, result.reshape(given.shape))

    denoise.__module__, denoise.__qualname__ = path.rpartition(".")[::2]
    denoise.__doc__ = _DOC.replace("NAME", path)
    return denoise


def _checked(name: str, value: AnyArray) -> Array:
    array = _checks.finite(name, _checks.real_array(name, cuda.to_host(value)))
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape} but must be (y, x) or (z, y, x)")
    return array


denoise = define("abba.denoise")
