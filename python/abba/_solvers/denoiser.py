"""A user's denoiser, as an operator that a back end can call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from abba import _checks
from abba._checks import Array, Shape
from abba._device import cuda, tensors
from abba._device.site import DeviceMap, Site

if TYPE_CHECKING:
    from abba._cuda import DeviceArray

Denoise = Callable[[Any, float], Any]  # (image, sigma) -> image


@dataclass(frozen=True)
class Denoiser:
    denoise: Denoise
    sigma: float
    image_shape: Shape
    model: object  # it gets this kind of array

    @cached_property
    def _function(self) -> Denoise:
        if not tensors.is_module(self.denoise):
            return self.denoise
        from abba._solvers.network import Network

        return Network(self.denoise)

    def __call__(self, vector: Array | DeviceArray) -> object:
        with tensors.without_graph():
            image = self._function(
                cuda.like(self.model, vector.reshape(self.image_shape)), self.sigma
            )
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

    def _on_device(self, site: Site) -> DeviceMap:
        def apply(vector: DeviceArray) -> DeviceArray:
            image = self(vector)
            here = cuda.holds(image) and cuda.device_of(image) == f"cuda:{site.index}"
            if here and np.isfinite((copy := cuda.copy_of(cast(cuda.Tensor, image))).norm()):
                return copy
            return cuda.upload(self._checked(image, vector.itemsize), site.index)

        return apply

    def _checked(self, image: object, itemsize: int) -> Array:
        name = "the denoiser's result"
        array = _checks.real_array(name, cuda.to_host(image), f"f{itemsize}")
        return _checks.finite(name, array).reshape(-1)
