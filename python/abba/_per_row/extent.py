"""How far the object extends beyond the image.

What lies outside the grid is otherwise pressed into its edge, as a bright rim.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from abba._checks import Array, Shape
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._statistics import median, percentiles

SIGNAL = 0.1  # of the peak attenuation; less is taken for air
_CHANCE = 3.0  # standard errors, by which a shadow must exceed that
_FEWEST = 16  # columns; fewer show no margin
_FAR = 0.7  # of the furthest ray's offset; an offset detector's near edge always cuts the object
_BESIDE = 1.02, 1.2  # of the grid's half width: rays that just miss it
_GRAZING = 0.93  # and from here on they graze it, so that a shadow on them means it is too small
_DIAGONAL = 0.78  # of the furthest reach; a ray across the grid's corner has 0.71
_ROUND = 0.65  # of the grazing rays' values; those across the corners of a filled grid have less
_ACROSS = 0.4  # of a usual view's peak; with more at the edges, a slab lies across the detector
_OUTER = 0.75  # of the detector's half width, from which the shadow's curvature is measured
_RISING = 0.2  # of the level; a shadow that rises outwards by more is a shell's
_WIDEST = 2.5  # the most that an object is assumed to exceed the detector's field by


def padding_for(rows: Array, geometry: Geometry, least_peak: float = 0.0) -> Shape:
    """The pixels to add at both ends of each image axis, for these (views, rows, columns).

    Their shadows are judged against their own peak, or `least_peak` if that is higher.
    """
    if rows.shape[2] < _FEWEST:
        return (0,) * geometry.ndim
    peak = max(percentiles(rows, 99)[0], least_peak)
    radius = max(_radii(rows, peak, geometry))
    across = _padding_across(radius, geometry)
    if geometry.ndim == 2:
        return across
    return (_along_the_axis(rows, peak, geometry, max(radius, _half(geometry).max())), *across)


def passes_the_sides(rows: Array, geometry: Geometry) -> bool:
    """Whether `padding_for` would add any pixels to a slice. One such row ends the search."""
    if rows.shape[2] < _FEWEST:
        return False
    radii = _radii(rows, percentiles(rows, 99)[0], geometry)
    return any(any(_padding_across(radius, geometry)) for radius in radii)


def _half(geometry: Geometry) -> Array:
    """Half of the grid's extent along x and y."""
    return np.asarray(geometry._spacing()[:2] * geometry.image_shape[::-1][:2] / 2)


def _padding_across(radius: float, geometry: Geometry) -> Shape:
    """The pixels to add along y and x, for an object of this radius."""
    along_x_and_y = zip(_half(geometry), geometry._spacing()[:2], strict=True)
    return tuple(max(math.ceil((radius - half) / step), 0) for half, step in along_x_and_y)[::-1]


def _radii(rows: Array, peak: float, geometry: Geometry) -> Iterator[float]:
    """How far the grid should reach for each row in turn, or 0 if the object lies within it."""
    origin, direction = geometry._rays()
    at = np.stack(np.broadcast_arrays(1, np.arange(rows.shape[2]), geometry._middle_row), axis=1)
    some = slice(None, None, len(rows) // 256 + 1)
    (x, y), (dx, dy) = (np.moveaxis(m[some, :, :2], 2, 0) @ at.T for m in (origin, direction))
    length = np.maximum(np.sqrt(dx**2 + dy**2), 1e-300)
    middle = np.array(numbers("image_center", geometry.image_center, geometry.ndim)[::-1][:2])
    offsets = abs(dx * (y - middle[1]) - dy * (x - middle[0])) / length
    half = _half(geometry)
    grazing = (abs(dy) * half[0] + abs(dx) * half[1]) / length  # the grid's outermost offset
    reach = offsets / np.maximum(grazing, 1e-300)

    most = 4 * half.max()
    if geometry.divergent:  # the grid's corners must stay clear of the source
        most = min(most, 0.68 * np.linalg.norm(origin[:, 0, :2] - middle, axis=1).min())
    for row in rows.swapaxes(0, 1):
        yield min(_radius_beyond_grid(row[some], peak, offsets, reach), most) if peak > 0 else 0.0


def _radius_beyond_grid(sinogram: Array, peak: float, offsets: Array, reach: Array) -> float:
    """How far the object extends, or 0 if it lies within the grid."""
    edge = np.zeros(sinogram.shape, bool)
    edge[:, [0, -1]] = offsets[:, [0, -1]] > _FAR * offsets.max()

    def solid(rays: Array, threshold: float = SIGNAL) -> bool:
        values = sinogram[rays]
        return values.size > 0 and bool(
            values.mean() > threshold * peak + _CHANCE * noise / math.sqrt(values.size)
        )

    noise = float(median(abs(np.diff(sinogram, 2)))) / 1.65
    missing = (reach > _BESIDE[0]) & (reach < _BESIDE[1])
    if missing.sum() > len(sinogram) / 4:
        beyond = solid(missing, SIGNAL / 3)
    else:
        outermost = min(0.97, reach.max() - 0.02)
        grazing = reach > outermost
        all_round = edge.any() and reach.max() > _FAR and _fills_the_edges(sinogram, edge, peak)
        beyond = (reach.max() > _GRAZING and solid(grazing)) or bool(all_round)
        # An object that just fills the square grid shows less on the short rays across its corners.
        corners = edge & (reach < _DIAGONAL * reach.max())
        if beyond and corners.any() and np.percentile(sinogram[grazing], 25) > SIGNAL * peak:
            beyond = sinogram[corners].mean() > _ROUND * sinogram[grazing].mean()
    if not beyond:
        return 0.0
    widest = offsets.max()
    outer = offsets > _OUTER * widest
    if not edge.any() or sinogram[edge].mean() < SIGNAL / 3 * peak:
        return float(widest)
    # A uniform disc's squared projection falls linearly with the squared offset, to 0 at its rim.
    slope, level = np.polyfit((offsets[outer] / widest) ** 2, (sinogram[outer] / peak) ** 2, 1)
    if slope > _RISING * level:  # a shell, which projects thickest near its rim
        return float(1.5 * widest)
    return float(widest * math.sqrt(np.clip(level / max(-slope, 1e-12), 1.1, _WIDEST**2)))


def _fills_the_edges(sinogram: Array, edge: Array, peak: float) -> bool:
    """Whether the object reaches the detector's edges in most views.

    A slab's peak is in its few edge-on views, and dwarfs what the others show.
    """
    low, middle = np.percentile(sinogram[edge], [30, 50])
    usual = np.median(sinogram.max(axis=1))
    return bool(low > SIGNAL * peak or middle > max(_ACROSS * usual, SIGNAL / 3 * peak))


def _along_the_axis(rows: Array, peak: float, geometry: Geometry, radius: float) -> int:
    """The outer rays of a cone leave the volume early, which matters if the object goes on."""
    if not geometry.divergent or max(rows[:, 0].mean(), rows[:, -1].mean()) <= SIGNAL * peak:
        return 0
    origin, direction = geometry._rays()
    count, columns = geometry.sinogram_shape[1:]
    rays = np.array([[1, (columns - 1) / 2, row] for row in (0, count - 1)]) @ direction
    slopes = rays[..., 2] / np.maximum(np.linalg.norm(rays[..., :2], axis=2), 1e-300)
    distance = np.linalg.norm(origin[:, :1, :2], axis=2)
    heights = [origin[:, :1, 2] + slopes * (distance + side * radius) for side in (-1, 1)]
    middle, depth = numbers("image_center", geometry.image_center, 3)[0], geometry.image_shape[0]
    needed = abs(np.array(heights) - middle).max() / geometry._spacing()[2] - (depth - 1) / 2
    return int(np.clip(math.ceil(needed), 0, 2 * max(depth, count)))
