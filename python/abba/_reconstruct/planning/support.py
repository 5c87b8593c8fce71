"""The option `support`, which says where the object may be."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from abba._device import cuda
from abba._reconstruct.planning.mask import Mask

_DISCS = ("disc", "disk")


def as_support(name: str, value: Any) -> str | Mask:
    """The option as "disc:DIAMETER", or else as the mask of a file or an array."""
    if isinstance(value, Mask):
        return value
    if not isinstance(value, str | os.PathLike):
        values = np.asarray(cuda.to_host(value))
        return Mask.of(f"<array of shape {values.shape}>", values)
    text = os.fspath(value)
    kind, _, size = text.partition(":")
    if kind.strip().lower() not in _DISCS or os.path.exists(text):
        return Mask.in_file(text)
    try:
        diameter = float(size)
    except ValueError:
        diameter = math.nan
    if not 0 < diameter < math.inf:
        raise ValueError(
            f"{name} is {text!r} but must be a mask, or disc:DIAMETER with a plain number in the "
            "unit of the scan's lengths, such as disc:70"
        )
    return f"disc:{diameter:.12g}"


def diameter_of(disc: str) -> float:
    """The number in what `as_support` has made of a disc."""
    return float(disc.partition(":")[2])
