"""What a scan leaves unseen or unexplained, and what that does to the image."""

from __future__ import annotations

import numpy as np

from abba._checks import Shape
from abba._findings import Finding, Kind
from abba._geometry import Geometry
from abba._operators.redundancy import Orbit

_LIMITED_ARC = 150  # degrees; below it, whole edges are lost without a prior
_UNEXPLAINED = 0.3  # a larger relative residual is not that of a usable scan
_WIDER = (
    "the object is wider than the image or the detector (or the flats are brighter than the open "
    "beam; see --level-beam), so "
)

LONG_OBJECT = Kind(
    "long-object",
    "the object is longer than the detector is high, so the grid was padded by {pad} pixels and "
    "then cropped; the first and last slices are approximate",
    "measure in the inner slices",
)
WIDE_VIEWS_EXTENDED = Kind(
    "wide-object-views-extended",
    _WIDER + "the views were padded with an estimate of what lies beyond them; values are "
    "approximate, and zero outside the field of view",
    "check the flats, or scan with a wider field of view",
)
WIDE_GRID_PADDED = Kind(
    "wide-object-grid-padded",
    _WIDER + "the grid was padded by {pad} pixels and then cropped; where the detector cuts the "
    "object off, values are approximate",
    "check the flats, or raise --image-size",
)
WIDE_NOT_EXTENDED = Kind(
    "wide-object-not-extended",
    "the object is wider than the detector, so filtered back projection gives values that are too "
    "high, most of all at the rim; {remedy}",
    "reconstruct(method='fbp') extends the views, unless pad is 0",
)
WIDE_ROWS = Kind(
    "wide-rows",
    lambda slice, extended, **_: (
        f"from about slice {slice} on, some rows see an object that is wider than the detector, "
        f"such as a stage; their {'views were extended, and their ' * extended}values are rough"
    ),
    "do not measure in those slices, or leave them out with --rows",
)
IN_CORNERS = Kind(
    "object-in-corners",
    "a part of the object lies in the image's corners, first in slice {slice}; only some views see "
    "it there, so it comes out faint and smeared",
    "scan with a wider field of view",
)


def _limited(degrees: float, tried: bool = False, **_: object) -> str:
    way_out = "total variation and non-negativity (--prior tv --nonneg) recover more"
    if tried:
        way_out = "the trials cannot judge them, but --support and --bounds recover more"
    return (
        f"the views cover only {degrees:.0f}°, so edges that no ray grazes are blurred; {way_out}"
    )


LIMITED_ANGLE = Kind(
    "limited-angle",
    _limited,
    lambda tried=False, **_: (
        f"pass {'--prior tv --nonneg, and ' * (not tried)}--support and --bounds if you know them"
    ),
)
LARGE_RESIDUAL = Kind(
    "large-residual",
    "the image leaves {share:.0%} of the data unexplained: they are mostly noise, or the angles, "
    "the axis order or the centre are wrong",
    "check the angles, --axes and --center",
)


BEYOND_THE_GRID = Kind(
    "wide-object-beyond-grid",
    "the object reaches beyond the detector in some views, and the image leaves {share:.0%} of the "
    "data unexplained; values near its rim are too high; {remedy}",
    "raise --image-size; if the residual stays, check the angles and --center",
)


def padding_finding(pad: Shape, views_extended: bool) -> Finding:
    """Why the grid was padded, and which values are approximate for it."""
    if not any(pad[-2:]):
        return LONG_OBJECT(pad=pad)
    return (WIDE_VIEWS_EXTENDED if views_extended else WIDE_GRID_PADDED)(pad=pad)


def find_limited_angle(geometry: Geometry, tried: bool = False) -> list[Finding]:
    """Warn of a missing wedge. `tried` says that the default tries total variation by itself."""
    if geometry.sinogram_shape[0] == 1:
        return []
    degrees = np.rad2deg(Orbit(geometry).arc)
    values = {"degrees": degrees} | ({"tried": True} if tried else {})
    return [] if degrees >= _LIMITED_ARC else [LIMITED_ANGLE(**values)]


def find_large_residual(relative_residual: float, cut_off: bool = False) -> list[Finding]:
    """Warn if the image leaves much of the data unexplained.

    `cut_off` says that the object's shadow passes the detector's edge.
    """
    kind = BEYOND_THE_GRID if cut_off else LARGE_RESIDUAL
    return [] if relative_residual <= _UNEXPLAINED else [kind(share=relative_residual)]
