"""Quick projections and images of a box of voxels, for a cone and for a stack of slices alike."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from abba._checks import Array
from abba._geometry.heights import rows_seeing
from abba._geometry.rig import Box, Rig
from abba._operators import pair, tiled
from abba._operators.native import NativeProjector
from abba._operators.ramp import RampFilter


def rows_through(rig: Rig, angles: Array, shape: tuple[int, int], box: Box) -> range:
    """The rows, of a detector of this shape, whose rays may cross the box."""
    rows = range(shape[0])
    if not rig.is_cone:
        return rows[box.slices.start : box.slices.stop]
    radius = math.hypot(*(abs(at) + n / 2 for at, n in zip(box.middle, box.shape, strict=True)))
    geometry = rig.geometry(angles[:1], rows, shape[1], box)
    return rows_seeing(geometry, -1, len(box.slices) + 1, radius)


def project(rig: Rig, angles: Array, rows: range, columns: int, box: Box, voxels: Array) -> Array:
    """The line integrals through the box's (z, y, x) voxels, as (views, rows, columns)."""
    forward = NativeProjector(rig.geometry(angles, rows, columns, box), "forward")
    if rig.is_cone:
        return np.asarray(forward @ np.ascontiguousarray(voxels, np.float32))
    sums = np.zeros((len(angles), len(rows), columns), np.float32)
    for row in filter(box.slices.__contains__, rows):
        image = voxels[box.slices.index(row), ::-1]  # a 2D image's rows run against y
        sums[:, rows.index(row)] = forward @ np.ascontiguousarray(image, np.float32)
    return sums


def images_of(
    rig: Rig,
    angles: Array,
    rows: range,
    box: Box,
    scans: Sequence[Array],
    needed: Array | None = None,
) -> Array:
    """The FBP images of several (views, rows, columns) in these rows, as (scans, z, y, x).

    If only a (y, x) mask of pixels is `needed`, the others may be left at zero.
    """
    geometry = rig.geometry(angles, rows, scans[0].shape[2], box)
    ramp = RampFilter(geometry, "cosine", tails=False, long=rig.is_cone)
    in_tiles = (
        needed is not None and min(box.shape) >= tiled.FEWEST_ACROSS and tiled.suits(geometry)
    )
    back = pair(geometry, "filtered", "tiled" if in_tiles else "native", "cpu", ramp)[1]
    back = back if needed is None else back._within(needed)

    def image_of(values: Array) -> Array:
        return np.asarray(back @ np.ascontiguousarray(values, np.float32))

    if rig.is_cone:
        return np.array([*map(image_of, scans)])
    places = [*map(rows.index, box.slices)]
    return np.array([[image_of(scan[:, place])[::-1] for place in places] for scan in scans])
