"""A user's denoiser, as an operator that a back end can call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from abba import _checks
from abba._checks import Array, Shape
from abba._device import cuda

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

Denoise = Callable[[Any, float], Any]  # (image, sigma) -> image


@dataclass(frozen=True)
class Denoiser:
    denoise: Denoise
    sigma: float
    image_shape: Shape
    model: object  # it gets this kind of array

    def __call__(self, vector: Array | DeviceArray) -> object:
        image = self.denoise(cuda.like(self.model, vector.reshape(self.image_shape)), self.sigma)
        if image is None:
            raise TypeError("the denoiser returned None but must return the image")
        shape = tuple(image.shape if hasattr(image, "shape") else np.shape(image))
        if shape != self.image_shape:
            raise ValueError(
                f"the denoiser returned shape {shape} for an image of shape {self.image_shape}"
            )
        return image

    def _on_host(self) -> Callable[[Array], Array]:
        return lambda vector: self._checked(self(vector), vector.itemsize)

    def _on_device(self, index: int) -> Callable[[DeviceArray], DeviceArray]:
        def apply(vector: DeviceArray) -> DeviceArray:
            image = self(vector)
            if cuda.holds(image) and np.isfinite((copy := cuda.copy_of(image)).norm()):
                return copy
            return cuda.upload(self._checked(image, vector.itemsize), index)

        return apply

    def _checked(self, image: object, itemsize: int) -> Array:
        name = "the denoiser's result"
        array = _checks.real_array(name, cuda.to_host(image), f"f{itemsize}")
        return _checks.finite(name, array).reshape(-1)
