"""What a user should know about a finished run."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np

from abba._checks import Shape, printable
from abba._geometry import Geometry
from abba._operators.redundancy import Orbit

_LIMITED_ARC = 150  # degrees; below it, whole edges are lost without a prior
_UNEXPLAINED = 0.3  # a larger relative residual is not that of a usable scan


class DataWarning(UserWarning):
    """Something about the data that bears on the image."""


def issue(texts: Iterable[str], stacklevel: int) -> None:
    """`stacklevel` is counted as if the caller called `warnings.warn`."""
    for text in texts:
        warnings.warn(printable(text), DataWarning, stacklevel + 1)


def on_padding(pad: Shape, continued: bool) -> list[str]:
    """`continued`: the views make up for what lies beyond the detector, and not the grid."""
    if not any(pad[-2:]):
        return [
            f"the object is longer than the detector is high, so the grid was padded by {pad} "
            "pixels and then cropped; the first and last slices are approximate"
        ]
    remedy = (
        "the views were padded with an estimate of what lies beyond them; values are approximate, "
        "and zero outside the field of view"
        if continued
        else f"the grid was padded by {pad} pixels and then cropped; where the detector cuts the "
        "object off, values are approximate"
    )
    return [
        "the object is wider than the image or the detector (or the flats are brighter than "
        f"the open beam), so {remedy}"
    ]


def on_arc(geometry: Geometry) -> list[str]:
    if geometry.sinogram_shape[0] == 1 or (arc := np.rad2deg(Orbit(geometry).arc)) >= _LIMITED_ARC:
        return []
    return [
        f"the views cover only {arc:.0f}°, so edges that no ray grazes are blurred; total "
        "variation and non-negativity (--prior tv --nonneg) recover more"
    ]


def on_residual(relative_residual: float) -> list[str]:
    if relative_residual <= _UNEXPLAINED:
        return []
    return [
        f"the image leaves {relative_residual:.0%} of the data unexplained: they are mostly "
        "noise, or the angles, the axis order or the centre are wrong"
    ]


def on_repairs(count: int) -> list[str]:
    return [describe_repairs(count)] if count else []


def describe_repairs(count: int) -> str:
    return f"{count} dead, zero or NaN values were interpolated"
