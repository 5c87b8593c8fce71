"""From a scan's placement and its centre to a geometry."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from abba._geometry.base import numbers
from abba._geometry.circular import Circular
from abba._geometry.heights import rows_seeing
from abba._geometry.rig import detector_turn, in_each_view
from abba._geometry.trajectories import Helix, Laminography, keywords_of
from abba._scans.decided import ScanDecisions
from abba._scans.options import ScanOptions
from abba._scans.placement import Placement
from abba._scans.recipe import Recipe

_BEYOND = 3  # slices on either side of the chosen ones, whose rays are read too
_FAR_AWAY = 10  # images; a source that stands in while a parallel beam's vectors are made


def build_geometry(
    decided: ScanDecisions, options: ScanOptions, recipe: Recipe, rows: range
) -> tuple[Geometry, float]:
    """The geometry of the binned rows, and the distance from one slice to the next."""
    placement, angles, size = decided.placement, decided.angles, decided.image_size
    factor = recipe.bin_columns
    center = (decided.axis.center - (factor - 1) / 2) / factor
    magnification = placement.planar(angles, recipe.projections.shape[2] // factor).magnification
    spacing = placement.pixel_size * factor
    row_spacing = placement.row_size * rows.step * recipe.bin_rows
    voxel = options.voxel_size or spacing / magnification
    columns, spacing = len(recipe.columns) // factor, spacing / recipe.finer
    common: dict[str, Any] = {
        "pixel_size": voxel,
        "center": center - recipe.columns.start / factor,
        "angle_unit": "rad",
        **placement.distances,
    }
    if not placement.is_volume:
        kind: Callable[..., Circular] = ParallelBeam if placement.beam == "parallel" else FanBeam
        plane = (options.thickness, size) if options.thickness else size
        planar = kind(angles, columns, plane, spacing, **common)
        return _turned(planar, placement), row_spacing / magnification

    count = len(rows) // recipe.bin_rows
    level = (
        (placement.center_row - rows.start) / rows.step - (recipe.bin_rows - 1) / 2
    ) / recipe.bin_rows
    height = options.voxel_size or row_spacing / magnification
    shape = (max(math.ceil(count * row_spacing / magnification / height - 1e-6), 1), size, size)
    common["pixel_size"] = (height, voxel, voxel)
    common.setdefault("source_origin", _FAR_AWAY * (size * voxel + shape[0] * height))
    cone = ConeBeam(
        angles, (count, columns), shape, (row_spacing, spacing), center_row=level, **common
    )
    lift = ((count - 1) / 2 - level) * row_spacing / magnification
    geometry = cone._with_image(shape, (lift, 0.0, 0.0)) if lift else cone
    if (axis := recipe.axis) and axis.slope:
        geometry = _rolled(
            cone, math.atan(axis.slope * placement.pixel_size / placement.row_size), lift
        )
    geometry = _turned(geometry, placement)
    geometry = _tilted(geometry, math.radians(placement.tilt)) if placement.tilt else geometry
    return _on_its_path(geometry, placement, recipe), height


def _on_its_path(circle: Geometry, placement: Placement, recipe: Recipe) -> Geometry:
    """The geometry of a helix or of laminography. Any other stays as it is."""
    if placement.heights is None and not placement.lean:
        return circle
    given = keywords_of(circle)
    given["divergent"] = placement.beam == "cone"
    vectors = circle.vectors.copy()
    if not given["divergent"]:
        vectors[:, :3] /= np.linalg.norm(vectors[:, :3], axis=1, keepdims=True)
    if placement.heights is None:
        return Laminography(vectors, **given)
    heights = placement.heights[recipe.kept_views]
    vectors[:, [2, 5] if given["divergent"] else [5]] += heights[:, None]
    # The volume has the slices that are seen for half a turn. Their count is as odd as the rows'.
    slices, *across = circle.image_shape
    more = (np.ptp(heights) - abs(placement.pitch)) / circle._spacing()[2]
    given["image_shape"] = (slices + 2 * max(math.ceil(more / 2), 0), *across)
    return Helix(vectors, **given)


def _rolled(cone: ConeBeam, roll: float, lift: float) -> Geometry:
    """The cone with its detector turned in its plane, about where the central ray meets it."""
    source, middle, column, row = cone.vectors.reshape(-1, 4, 3).swapaxes(0, 1)
    across, up = (step / np.linalg.norm(step[0]) for step in (column, row))
    turned = (
        np.linalg.norm(column[0]) * (math.cos(roll) * across + math.sin(roll) * up),
        np.linalg.norm(row[0]) * (math.cos(roll) * up - math.sin(roll) * across),
    )
    rows, columns = cone.detectors
    middle = middle + ((columns - 1) / 2 - cone.center) * (turned[0] - column)
    middle += ((rows - 1) / 2 - cone.center_row) * (turned[1] - row)
    return Geometry(
        np.hstack([source, middle, *turned]),
        divergent=True,
        detectors=cone.detectors,
        image_shape=cone.image_shape,
        pixel_size=cone.pixel_size,
        image_center=(lift, 0.0, 0.0),
    )


def _turned(geometry: Geometry, placement: Placement) -> Geometry:
    """The geometry with its detector slanted and tilted, about where the central ray meets it."""
    ndim, views = geometry.ndim, len(geometry.vectors)
    slant, tilt = placement.slant, placement.detector_tilt if ndim == 3 else 0.0
    if not (slant or tilt):
        return geometry
    vectors = np.pad(geometry.vectors.reshape(views, -1, ndim), [(0, 0), (0, 0), (0, 3 - ndim)])
    angles = np.arctan2(vectors[:, 0, 0], -vectors[:, 0, 1])
    pivot = np.zeros_like(vectors[0, 1:])
    pivot[0, 1] = placement.distances["origin_detector"]
    detector = in_each_view(vectors[:, 1:], -angles) - pivot
    detector = detector @ detector_turn(math.radians(slant), math.radians(tilt)).T + pivot
    vectors[:, 1:] = in_each_view(detector, angles)
    plain = geometry._with_image(geometry.image_shape)
    return plain.replace(vectors=vectors[..., :ndim].reshape(views, -1))


def _tilted(cone: Geometry, tilt: float) -> Geometry:
    """The cone with its axis leaning so many radians towards the detector in the first rows."""
    vectors = cone.vectors.reshape(-1, 4, 3).copy()
    ahead = -vectors[:, :1] / np.linalg.norm(vectors[:, :1], axis=2, keepdims=True)
    depth, up = np.sum(vectors * ahead, axis=2, keepdims=True), vectors[..., 2:].copy()
    vectors += (depth * (math.cos(tilt) - 1) + up * math.sin(tilt)) * ahead
    vectors[..., 2:] = up * math.cos(tilt) - depth * math.sin(tilt)
    return cone._with_image(cone.image_shape).replace(vectors=vectors.reshape(-1, 12))


def context(
    decided: ScanDecisions, options: ScanOptions, recipe: Recipe, rows: range, geometry: Geometry
) -> tuple[range, Geometry] | None:
    """The stored rows that see the slices of a cone's `geometry`, and their own geometry."""
    count, down = recipe.projections.shape[1], recipe.bin_rows
    if geometry.ndim == 2 or isinstance(geometry, Helix):
        return None
    if rows.step > 1 or len(rows) > count - down:
        return None

    def with_rows(some: range) -> Geometry:
        whole = build_geometry(decided, options, recipe, some)[0]
        return whole._with_image(
            geometry.image_shape, numbers("image_center", geometry.image_center, 3)
        )

    every = range(rows.start % down, count)
    every = every[: len(every) // down * down]
    radius = geometry.image_shape[2] * geometry._spacing()[0] / 2
    seen = rows_seeing(with_rows(every), -_BEYOND, geometry.image_shape[0] + _BEYOND, radius)
    wider = every[seen.start * down : seen.stop * down]
    return wider, with_rows(wider)
