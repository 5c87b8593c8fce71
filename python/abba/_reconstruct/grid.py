"""The grid that is solved on: the image's, with padding around it."""

from __future__ import annotations

from dataclasses import dataclass

from abba._checks import Shape
from abba._diagnose.extent import padding_for
from abba._geometry import Geometry
from abba._reconstruct.source import Source


@dataclass(frozen=True)
class Grid:
    geometry: Geometry  # with the padding
    pad: Shape

    @property
    def crop(self) -> tuple[slice, ...]:
        return tuple(
            slice(p, n - p) for p, n in zip(self.pad, self.geometry.image_shape, strict=True)
        )


def choose_grid(source: Source, pad: str | int | Shape) -> Grid:
    geometry = source.geometry
    if isinstance(pad, str):
        pad = padding_for(source.sample, geometry)
    elif isinstance(pad, int):
        pad = (0, pad, pad)[-geometry.ndim :]
    elif len(pad) != geometry.ndim:
        raise ValueError(f"pad is {pad!r} but must be one number or {geometry.ndim}")
    if not any(pad):
        return Grid(geometry, pad)
    shape = tuple(n + 2 * p for n, p in zip(geometry.image_shape, pad, strict=True))
    return Grid(geometry._with_image(shape), pad)
