"""The sizes at which the kernels are checked, and made-up data of those sizes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abba import _memory
from abba._checks import Array, Shape
from abba._device import cuda
from abba._selftest.verdicts import Absent

_COPIES = 10  # of the data or of the image, that a check holds at most
_LEAST_CARD = 2 << 30  # bytes, which the projectors of a large slice need
PHOTONS = 2e4


@dataclass(frozen=True)
class Size:
    title: str
    data_shape: tuple[int, int, int]  # views, rows and columns
    image_shape: tuple[int, int, int]
    is_cone: bool = False

    @property
    def is_large(self) -> bool:
        return math.prod(self.data_shape) > 1 << 20

    def require_memory(self, index: int) -> None:
        """Raises `Absent` unless the host and this GPU have room for the checks."""
        needed = 4 * _COPIES * max(math.prod(self.data_shape), math.prod(self.image_shape))
        needed = max(needed, _LEAST_CARD * self.is_large)
        for place, free in (("host", _memory.available()), ("GPU", cuda.load().free_memory(index))):
            if free < needed:
                raise Absent(f"it needs {_memory.pretty(needed)} of the {place}'s memory")

    @property
    def angles(self) -> Array:
        return np.linspace(0, 2 * np.pi, self.data_shape[0], endpoint=False) + 0.05

    @cached_property
    def attenuation(self) -> Array:
        """The noisy views of a smooth object that circles the axis, and changes along it."""
        _, rows, columns = self.data_shape
        across = np.linspace(-1, 1, columns) - 0.3 * np.cos(self.angles)[:, None]
        shadow = np.exp(-8 * across**2).astype(np.float32)[:, None]
        data = noise(self.data_shape, 0.003)
        data += shadow * np.linspace(1, 2, rows, dtype=np.float32)[:, None]
        return data

    @cached_property
    def image(self) -> Array:
        """Smooth bumps with an edge in them, and noise with a deviation of 0.05."""
        bumps = blobs(self.image_shape)
        return np.asarray(bumps + 0.3 * (bumps > 0.4) + noise(self.image_shape, 0.05), np.float32)


def small() -> Size:
    """No length is a multiple of a warp, and an image is wider than two teams of the denoiser."""
    return Size("", (50, 6, 45), (6, 19, 67))


def large() -> list[Size]:
    """The sizes of real scans. Some faults show only there, such as an index that overflows."""
    return [
        Size("2048²", (1800, 4, 2048), (6, 2048, 2048)),
        Size("cone of 512³", (720, 512, 512), (512, 512, 512), is_cone=True),
    ]


def noise(shape: Shape, deviation: float = 1.0, seed: int = 0) -> Array:
    values = np.random.default_rng(seed).standard_normal(shape, np.float32)
    values *= deviation
    return values


def blobs(shape: Shape) -> Array:
    """A smooth image, without a symmetry that would hide a flip."""
    axes = np.ix_(*(np.linspace(-1, 1, size, dtype=np.float32) for size in shape))
    bumps = (((0.1, -0.15, 0.0), 7), ((-0.3, 0.25, 0.2), 20))
    parts = [
        np.exp(-k * sum((a - c) ** 2 for a, c in zip(axes, at, strict=False))) for at, k in bumps
    ]
    return np.asarray(sum(parts), np.float32)
