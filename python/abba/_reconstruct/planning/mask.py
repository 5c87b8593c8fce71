"""A mask of where the object may be, packed so that a record or a Dask task can carry it."""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from abba._checks import Array, Shape
from abba._formats import open_array
from abba._formats.pictures import loss_in


@dataclass(frozen=True)
class Mask:
    """One slice that serves for all, or one for each slice of the image."""

    name: str  # what stands for it among a report's settings
    shape: Shape  # (y, x) or (z, y, x)
    slices: tuple[str, ...] = field(repr=False)  # the bits of each, deflated and in Base64

    @classmethod
    def of(cls, name: str, values: Array) -> Mask:
        """The mask of this array's values that are not zero."""
        _check_axes(name, values.shape)
        return cls._of_slices(name, values.shape, values.reshape(-1, *values.shape[-2:]))

    @classmethod
    def in_file(cls, place: str) -> Mask:
        """The mask in a file or a folder. It is read a slice at a time."""
        stored = open_array(place, Path())
        name = str(Path(place).absolute())
        if loss_in(stored):
            raise ValueError(f"the support {name} is a JPEG, which blurs a mask; save it as PNG")
        _check_axes(name, stored.shape)
        whole = (slice(None), slice(None))
        if len(stored.shape) == 2:
            return cls.of(name, stored.read(whole))
        return cls._of_slices(name, stored.shape, (one[0] for one in stored.blocks(1, whole)))

    @classmethod
    def _of_slices(cls, name: str, shape: Shape, slices: Iterable[Array]) -> Mask:
        packed, is_empty = [], True
        for values in slices:
            _check_values(name, values)
            is_empty = is_empty and not values.any()
            packed.append(base64.b64encode(zlib.compress(np.packbits(values != 0).data)).decode())
        if is_empty:
            raise ValueError(
                f"the support {name} is zero everywhere; it must not be zero where the object is"
            )
        return cls(name, shape[-2:] if len(packed) == 1 else shape, tuple(packed))

    def on_grid(self, shape: Shape, slices: Iterable[int]) -> Array:
        """These slices as (z, y, x), for a grid of this shape. Its padding repeats the edges."""
        pad = [((n - own) // 2,) * 2 for n, own in zip(shape[-2:], self.shape[-2:], strict=True)]
        indices = np.clip(list(slices), 0, len(self.slices) - 1).tolist()
        unpacked = {index: np.pad(self._slice(index), pad, "edge") for index in set(indices)}
        return np.stack([unpacked[index] for index in indices])

    def _slice(self, index: int) -> Array:
        count = math.prod(self.shape[-2:])
        try:
            bits = zlib.decompress(base64.b64decode(self.slices[index]))
        except (ValueError, zlib.error) as error:
            raise ValueError(f"the record's copy of the support is damaged: {error}") from None
        values = np.unpackbits(np.frombuffer(bits, np.uint8), count=count)
        return values.reshape(self.shape[-2:]).view(bool)


def _check_axes(name: str, shape: Shape) -> None:
    if len(shape) not in (2, 3) or 0 in shape:
        raise ValueError(f"the support {name} has shape {shape} but must have 2 or 3 axes")


def _check_values(name: str, values: Array) -> None:
    """A grey image is hardly anywhere zero, so as a mask it would silently allow everything."""
    if values.dtype.kind not in "biuf":
        raise ValueError(f"the support {name} holds {values.dtype} but must hold numbers")
    if values.dtype.kind in "if" and not ((values >= 0) & (values == values.round())).all():
        raise ValueError(
            f"the support {name} has values that are negative, fractions or NaN, so it is no "
            "mask; give 1 where the object may be, and 0 elsewhere"
        )
