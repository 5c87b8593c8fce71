"""The column under the rotation axis: a quick match, checked in up to three other ways."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from abba import _checks
from abba._checks import Array
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry.center_by_mass import center_by_centroid
from abba._diagnose.geometry.center_by_mirror import center_by_mirror
from abba._diagnose.geometry.center_by_sharpness import center_by_sharpness
from abba._diagnose.geometry.opposite_rays import FEWEST, GOOD_MATCH, WIDE_ARC, match
from abba._diagnose.geometry.parallel_views import ParallelViews
from abba._geometry import Geometry
from abba._geometry.angles import covered_arc
from abba._geometry.circular import Circular, fan_of
from abba._operators.base import check_geometry, check_sinogram_shape
from abba._samples import planar_rows

_MIRROR, _CENTROID, _SHARPNESS = "opposite rays", "the centre of mass", "the image's sharpness"
_SURE = 0.3  # columns of deviation; with more, the centre may well be a column off
_USELESS = 0.05  # of the detector's width; with a larger deviation, the middle is as good a guess
_FEW_OPPOSITES = np.deg2rad(15)  # with less overlap, a fault in a few views would decide
_STRETCH = 0.2  # radians at each end of a half turn, over which the object's speed is taken
_NOT_FOLLOWED = 0.5  # of its way across the gap between those ends
_VAGUE = 0.1  # columns of deviation, above which the image's sharpness can add something
_LOPSIDED = 0.125  # of the width, off the middle; the trial image is then too small to add surety
_FINEST = 400  # pixels across the finest trial image
_SAME_OPTIMUM = 0.3  # pixels; a true optimum stays put at half the resolution, a false one does not
_UNCHECKED = 2.0  # times the deviation, where a check was needed and none could be made
_NO_CHANGE = 0.04  # columns; a centre that is off by less gives the same image
_SMALL_CHANGE = 0.25  # columns; up to here, the first guess stays if a measurement backs it


@dataclass(frozen=True)
class Center:
    column: float
    deviation: float  # its standard error; infinite if the column is only a guess
    ways: tuple[str, ...] = ()  # in which it was measured
    obstacle: str = ""  # why opposite rays do not settle it, if they do not

    @property
    def doubtful(self) -> bool:
        return self.deviation > _SURE or bool(self.obstacle)


def quick_center(rows: Array, geometry: Circular) -> Center:
    """The centre by one unchecked match of opposite rays. `rows` is (views, rows, columns)."""
    found = match(rows, geometry)
    arc = np.rad2deg(covered_arc(geometry.angles))
    if found and found.misfit <= GOOD_MATCH:
        return Center(found.center, 0.0, (_MIRROR,))
    if found:
        obstacle = "opposite views do not resemble each other (only noise, or wrong angles?)"
    elif round(arc) < 180:
        obstacle = f"its views cover only {arc:.3g}°, and 180° are needed"
    else:
        obstacle = "it has too few views or columns, or shows nothing"
    return Center((rows.shape[2] - 1) / 2, math.inf, obstacle=obstacle)


def locate_center(rows: Array, geometry: Circular) -> Center:
    """The quick centre, or else the detector's middle, unless the other measurements refute it."""
    first = quick_center(rows, geometry)
    found, ways = _measure(rows.mean(axis=1), geometry)
    middle = (rows.shape[2] - 1) / 2
    if found is None or _is_a_guess(found, len(ways), middle, geometry):
        return Center(
            middle, math.inf, obstacle=first.obstacle or "too little in it marks the axis"
        )
    change = abs(found.value - first.column)
    backed = any(
        each.deviation < _SMALL_CHANGE and abs(each.value - first.column) < change / 2
        for each in ways.values()
    )
    tolerance = max(min((4 if backed else 2) * found.deviation, _SMALL_CHANGE), _NO_CHANGE)
    if len(ways) == 1 and (first.obstacle or found.deviation <= _SURE):  # alone, it must be clear
        tolerance = max(tolerance, 2 * found.deviation)
    obstacle = "" if _MIRROR in ways else first.obstacle
    if change > tolerance:
        return Center(found.value, found.deviation, tuple(ways), obstacle)
    if first.obstacle and found.deviation > _SURE:
        return first
    return Center(first.column, math.hypot(found.deviation, change), tuple(ways), obstacle)


def _is_a_guess(found: Estimate, ways: int, middle: float, geometry: Circular) -> bool:
    """Whether it is too vague, or weak and far from where a short scan has its axis."""
    useless = _USELESS * (2 * middle + 1)
    weak = ways == 1 and found.deviation > _SURE and covered_arc(geometry.angles) < WIDE_ARC
    return found.deviation > useless or (weak and abs(found.value - middle) > useless)


def _measure(sinogram: Array, geometry: Circular) -> tuple[Estimate | None, dict[str, Estimate]]:
    """The best estimate, and the measurements that it rests on, by their names."""
    if min(sinogram.shape) < FEWEST or not np.ptp(geometry.angles):
        return None, {}
    rays = ParallelViews(sinogram, geometry.angles, fan_of(geometry))
    columns = sinogram.shape[1]
    mirror = center_by_mirror(rays)
    usable = mirror is not None and mirror.deviation <= _USELESS * columns
    guess = mirror.value if mirror and usable else (columns - 1) / 2
    centroid = center_by_centroid(sinogram, rays, guess)
    if mirror is None or not usable:
        if centroid and rays.fan:  # the rays' slant follows the centre
            centroid = center_by_centroid(sinogram, rays, centroid.value)
        return centroid, {_CENTROID: centroid} if centroid else {}

    if centroid:
        mirror = replace(mirror, deviation=math.hypot(mirror.deviation, _unbridged(rays, guess)))
    found, ways = mirror, {_MIRROR: mirror}
    if centroid and centroid.agrees_with(mirror):
        found, ways = mirror.combined_with(centroid), ways | {_CENTROID: centroid}
    confirmed = len(ways) > 1 and centroid is not None and centroid.deviation < _VAGUE
    overlap = rays.span - np.pi - 2 * abs(rays.slant(guess)).max()
    if found.deviation < _VAGUE and (confirmed or overlap > _FEW_OPPOSITES):
        return found, ways
    sharpest, resolutions = _sharpest(sinogram, geometry, found)
    if sharpest and abs(found.value / columns - 0.5) > _LOPSIDED:
        sharpest = Estimate(sharpest.value, max(sharpest.deviation, found.deviation))
    if sharpest is None and len(ways) > 1:
        return found, ways
    if sharpest is None:
        dissent = abs(centroid.value - found.value) / 2 if centroid else 0.0
        return Estimate(found.value, max(_UNCHECKED * found.deviation, dissent)), ways
    if sharpest.agrees_with(found):
        return found.combined_with(sharpest), ways | {_SHARPNESS: sharpest}
    # Sharpness rests on all views, so it wins, and the more surely the more resolutions agree.
    dissent = (sharpest.value - found.value) / (3 * (resolutions - 1))
    overruled = Estimate(sharpest.value, math.hypot(sharpest.deviation, dissent))
    return overruled, {_MIRROR: mirror, _SHARPNESS: sharpest}


def _unbridged(rays: ParallelViews, center: float) -> float:
    """The columns by which the ends of a half turn may miss, as they are carried on to meet.

    A straight line through a few views follows a moving edge only in part.
    """
    if (gap := np.pi - rays.span) <= 0:
        return 0.0
    views = rays.at(np.array([0, _STRETCH, rays.span - _STRETCH, rays.span]), None)[0]
    centroids = views @ (np.arange(rays.columns) - center) / (views.sum(axis=1).mean() or 1)
    speed = abs(np.diff(centroids)[::2]).mean() / _STRETCH
    return float(_NOT_FOLLOWED * speed * gap / 2)


def _sharpest(sinogram: Array, geometry: Circular, guess: Estimate) -> tuple[Estimate | None, int]:
    """The centre that is the sharpest at two resolutions or more, and at how many.

    A periodic object has false optima, but those move with the resolution.
    """
    finest = math.ceil(sinogram.shape[1] / _FINEST)
    stable, resolutions, coarser = None, 1, None
    for binning in (4 * finest, 2 * finest, finest):
        found = center_by_sharpness(sinogram, geometry, guess.value, binning)
        if found and coarser and abs(found.value - coarser.value) < _SAME_OPTIMUM * binning:
            deviation = math.hypot(found.deviation, (found.value - coarser.value) / 2)
            stable, resolutions = Estimate(found.value, deviation), resolutions + 1
            if stable.agrees_with(guess) and min(deviation, guess.deviation) < _VAGUE:
                break
        elif stable and found:  # the finer image is the better judge, unless it is all noise
            return (None, 0) if found.deviation < stable.deviation else (stable, resolutions)
        coarser = found
    return stable, resolutions


def find_center(sinogram: ArrayLike, geometry: Geometry) -> float:
    """The 0-based detector column under the rotation axis.

    It is where rays that cross the object in opposite directions agree best, so the views must
    cover at least a half turn. The centre of mass and the image's sharpness check that. Use it as
    ``geometry.replace(center=...)``.

    Parameters
    ----------
    sinogram : array
        Attenuation, (views, columns) or (views, rows, columns).
    geometry : ParallelBeam, FanBeam or ConeBeam

    Raises
    ------
    ValueError
        If the scan cannot determine its centre, with the reason.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> shifted = abba.shepp_logan_sinogram(geometry.replace(center=33.0))
    >>> round(abba.prepare.find_center(shifted, geometry))
    33
    """
    check_geometry(geometry)
    if not isinstance(geometry, Circular):
        raise TypeError("a geometry given by vectors has no centre to find")
    data = _checks.projections("sinogram", sinogram)
    check_sinogram_shape("sinogram", data.shape, geometry, stack=True)
    found = locate_center(_checks.finite("sinogram", planar_rows(data, geometry)), geometry)
    if found.obstacle:
        raise ValueError(f"the scan cannot determine its rotation centre: {found.obstacle}")
    return found.column
