"""From a scan's lengths and its centre to a geometry."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abba._checks import Array
from abba._findings import Kind
from abba._formats.contents import Contents, Length
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from abba._geometry.angles import covered_arc
from abba._geometry.base import numbers
from abba._geometry.circular import Circular
from abba._geometry.heights import rows_seeing
from abba._scans.options import ScanOptions
from abba._scans.recipe import Recipe

_BEYOND = 3  # slices on either side of the chosen ones, whose rays are read too

NO_PIXEL_SIZE = Kind(
    "no-pixel-size",
    "no pixel size is known, so the distances count in detector pixels; {remedy}",
    "see --pixel-size",
)
ROW_OFF_PLANE = Kind(
    "row-off-plane",
    "row {row} is not level with the source (row {center_row:g}), so one slice from it is "
    "approximate",
    "pass a range of --rows, which is solved as a cone beam",
)


@dataclass(frozen=True)
class Placement:
    """In the file's own pixels, and in one unit of length."""

    beam: str
    unit: str | None
    pixel_size: float
    row_size: float
    distances: dict[str, float]
    center_row: float
    tilt: float = 0.0  # degrees

    def planar(self, angles: Array, columns: int) -> Circular:
        """One unbinned row. Its image has one pixel, as only its rays are of use."""
        kind: Callable[..., Circular] = ParallelBeam if self.beam == "parallel" else FanBeam
        return kind(angles, columns, 1, self.pixel_size, angle_unit="rad", **self.distances)

    def describe(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        lengths = {"detector pixel": self.pixel_size} | dict(
            zip(("source to axis", "axis to detector"), self.distances.values(), strict=False)
        )
        return f"{self.beam} beam; " + ", ".join(
            f"{name} {value:.6g}{unit}" for name, value in lengths.items()
        )


def place(contents: Contents, options: ScanOptions, rows: range) -> Placement:
    given = (options.pixel_size, options.source_origin, options.voxel_size)
    stored = contents.pixel_size
    unit = options.unit or ("mm" if (stored.unit if stored else any(given)) else None)

    def length(name: str) -> float | None:
        own: Length | None = getattr(contents, name)
        value: float | None = getattr(options, name)
        return value if value is not None else own.to(unit) if own else None

    pixel, source, detector = map(length, ("pixel_size", "source_origin", "origin_detector"))
    volume = len(rows) > 1 and not contents.rows_are_frames
    beam = options.beam or ("parallel" if source is None else "cone" if volume else "fan")
    if beam != "parallel" and source is None:
        raise ValueError(
            f"a {beam} beam needs --source-origin, the distance from the source to the axis"
        )
    if options.beam is None and source is None and options.origin_detector is not None:
        raise ValueError("--origin-detector needs --source-origin too")
    if options.beam == "parallel" and (options.source_origin or options.origin_detector):
        raise ValueError("a parallel beam has no --source-origin or --origin-detector")
    distances = {}
    if beam != "parallel":
        assert source is not None
        distances = {"source_origin": source, "origin_detector": detector or 0.0}
        if pixel is None:
            unit = options.unit
            contents.findings.append(NO_PIXEL_SIZE())
    row_size = (
        contents.row_size.to(unit) if contents.row_size and options.pixel_size is None else pixel
    )
    middle = (contents.projections.shape[1] - 1) / 2
    level = next(
        row for row in (options.center_row, contents.center_row, middle) if row is not None
    )
    if (
        beam == "fan"
        and options.beam is None
        and not contents.rows_are_frames
        and abs(rows[0] - level) > 2
    ):
        contents.findings.append(ROW_OFF_PLANE(row=rows[0], center_row=level))
    return Placement(beam, unit, pixel or 1.0, row_size or 1.0, distances, level, contents.tilt)


def build_geometry(
    placement: Placement,
    options: ScanOptions,
    recipe: Recipe,
    rows: range,
    angles: Array,
    center: float,
) -> tuple[Geometry, float]:
    """The geometry of the binned rows, and the distance from one slice to the next."""
    factor = recipe.bin_columns
    columns = recipe.projections.shape[2] // factor
    center = (center - (factor - 1) / 2) / factor
    magnification = placement.planar(angles, columns).magnification
    spacing = placement.pixel_size * factor
    row_spacing = placement.row_size * rows.step * recipe.bin_rows
    voxel = options.voxel_size or spacing / magnification
    frames = recipe.projections
    # Margins that abba left out by itself do not change the image's size.
    seen = float(
        replace(frames, columns=None).shape[2] // factor if options.columns == "auto" else columns
    )
    # In a full turn, the long side of an offset detector sweeps the whole field.
    if covered_arc(angles) > np.deg2rad(350) and abs(2 * center + 1 - columns) > 0.1 * columns:
        seen = max(seen, 2 * max(center + 0.5, columns - 0.5 - center))
    size = options.image_size or max(math.ceil(seen * spacing / magnification / voxel - 1e-6), 1)
    common: dict[str, Any] = {
        "pixel_size": voxel,
        "center": center,
        "angle_unit": "rad",
        **placement.distances,
    }
    if placement.beam != "cone":
        kind: Callable[..., Circular] = ParallelBeam if placement.beam == "parallel" else FanBeam
        return kind(angles, columns, size, spacing, **common), row_spacing / magnification

    count = len(rows) // recipe.bin_rows
    level = (
        (placement.center_row - rows.start) / rows.step - (recipe.bin_rows - 1) / 2
    ) / recipe.bin_rows
    height = options.voxel_size or row_spacing / magnification
    shape = (max(math.ceil(count * row_spacing / magnification / height - 1e-6), 1), size, size)
    common["pixel_size"] = (height, voxel, voxel)
    cone = ConeBeam(
        angles, (count, columns), shape, (row_spacing, spacing), center_row=level, **common
    )
    lift = ((count - 1) / 2 - level) * row_spacing / magnification
    geometry = cone._with_image(shape, (lift, 0.0, 0.0)) if lift else cone
    if (axis := recipe.axis) and axis.slope:
        geometry = _rolled(
            cone, math.atan(axis.slope * placement.pixel_size / placement.row_size), lift
        )
    return _tilted(geometry, math.radians(placement.tilt)) if placement.tilt else geometry, height


def _rolled(cone: ConeBeam, roll: float, lift: float) -> Geometry:
    """With the detector turned in its plane, about the place where the central ray meets it."""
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


def _tilted(cone: Geometry, tilt: float) -> Geometry:
    """With the axis leaning towards the detector in the first rows, by this many radians."""
    vectors = cone.vectors.reshape(-1, 4, 3).copy()
    ahead = -vectors[:, :1] / np.linalg.norm(vectors[:, :1], axis=2, keepdims=True)
    depth, up = np.sum(vectors * ahead, axis=2, keepdims=True), vectors[..., 2:].copy()
    vectors += (depth * (math.cos(tilt) - 1) + up * math.sin(tilt)) * ahead
    vectors[..., 2:] = up * math.cos(tilt) - depth * math.sin(tilt)
    return cone._with_image(cone.image_shape).replace(vectors=vectors.reshape(-1, 12))


def context(
    placement: Placement,
    options: ScanOptions,
    recipe: Recipe,
    rows: range,
    angles: Array,
    center: float,
    geometry: Geometry,
) -> tuple[range, Geometry] | None:
    """The stored rows that see the slices of a cone's `geometry`, and their own geometry."""
    count, down = recipe.projections.shape[1], recipe.bin_rows
    if geometry.ndim == 2 or rows.step > 1 or len(rows) > count - down:
        return None

    def with_rows(some: range) -> Geometry:
        whole = build_geometry(placement, options, recipe, some, angles, center)[0]
        return whole._with_image(
            geometry.image_shape, numbers("image_center", geometry.image_center, 3)
        )

    every = range(rows.start % down, count)
    every = every[: len(every) // down * down]
    radius = geometry.image_shape[2] * geometry._spacing()[0] / 2
    seen = rows_seeing(with_rows(every), -_BEYOND, geometry.image_shape[0] + _BEYOND, radius)
    wider = every[seen.start * down : seen.stop * down]
    return wider, with_rows(wider)
