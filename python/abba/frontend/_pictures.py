"""Pictures of slices, and an object to draw them of."""

from __future__ import annotations

from collections.abc import Mapping
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks, _display, _phantoms, _pictures
from abba._api.previewing import Preview
from abba._checks import Array


def display_range(image: ArrayLike) -> tuple[float, float]:
    """The values of black and of white that show an image's main material well, even beside metal.

    This is the range that `reconstruct_file` stores with an image.

    Examples
    --------
    >>> import abba
    >>> image = abba.shepp_logan(64)
    >>> image[30:32, 30:32] = 50  # metal
    >>> abba.frontend.display_range(image)[1] < 2
    True
    """
    values = np.asarray(image)
    if values.ndim < 2 or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(
            f"image has shape {values.shape} and type {values.dtype} but must be real numbers "
            "with two axes or more"
        )
    return _display.display_range(values)


def save_images(
    file: IO[bytes],
    images: Mapping[str, Array],
    title: str,
    limits: tuple[float, float] | None = None,
) -> None:
    """Draw slices side by side as a PNG, each under its name. It needs no plotting library.

    `limits` are the values of black and of white. By default each slice has its own.

    Examples
    --------
    >>> import abba
    >>> with open("phantom.png", "wb") as file:
    ...     abba.frontend.save_images(file, {"64 pixels": abba.shepp_logan(64)}, "A phantom")
    """
    _pictures.save_images(file, dict(images), title, limits=limits)


def beside_fbp(preview: Preview) -> list[tuple[Array, str, tuple[float, float]]]:
    """Panels that show what the denoiser did to a slice, each with its title and its grey scale.

    They are FBP, the slice itself and what was removed. A slice that is not denoised has none.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> scan = abba.load_scan("scan.npy", arc=180)
    >>> [title for image, title, limits in abba.frontend.beside_fbp(abba.preview(scan, 2))][2]
    'what the denoiser removed'
    """
    if preview.fbp is None or preview.removed is None:
        return []
    images, limits = _pictures.beside_fbp(preview.fbp, preview.x, preview.removed, vars(preview))
    return list(zip(images.values(), images, limits, strict=True))


def porous_rock(slices: int, size: int) -> Array:
    """The rock of ``abba demo``: a core with pores, dense grains and faint layers.

    A slice is as thick as two of its pixels are wide.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.porous_rock(4, 64).shape
    (4, 64, 64)
    """
    return _phantoms.porous_rock(_checks.count("slices", slices), _checks.count("size", size))
