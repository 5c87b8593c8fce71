"""A scan's lengths, its kind of beam and its path, from its file and the user's flags."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._corrections.curved import check_fan
from abba._findings import Kind
from abba._formats.contents import Contents, Length
from abba._geometry import FanBeam, ParallelBeam
from abba._geometry.circular import Circular
from abba._scans import trajectory
from abba._scans.options import ScanOptions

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


@dataclass(frozen=True, eq=False)
class Placement:
    """In the file's own pixels, and in one unit of length."""

    beam: str
    unit: str | None
    pixel_size: float
    row_size: float
    distances: dict[str, float]
    center_row: float
    tilt: float = 0.0  # degrees, as in `Contents`
    lean: float = 0.0  # laminography's angle; the tilt is then its negative
    heights: Array | None = None  # of a helix's source, in each stored view
    pitch: float = 0.0  # its travel per turn, which is positive

    @property
    def is_circular(self) -> bool:
        return self.heights is None and not self.lean

    @property
    def is_volume(self) -> bool:
        """Whether its rows are no slices."""
        return self.beam == "cone" or not self.is_circular

    @property
    def row_at_the_axis(self) -> float:
        source = self.distances.get("source_origin", 1.0)
        return self.row_size * source / (source + self.distances.get("origin_detector", 0.0))

    def planar(self, angles: Array, columns: int) -> Circular:
        """One unbinned row. Its image has one pixel, as only its rays are of use."""
        kind: Callable[..., Circular] = ParallelBeam if self.beam == "parallel" else FanBeam
        return kind(angles, columns, 1, self.pixel_size, angle_unit="rad", **self.distances)

    def level_rays(self, planar: Circular, angles: Array) -> Circular:
        """Those of `level_sinogram`, at these angles. A plate sees a leaning fan foreshortened."""
        stretch = 1 / math.cos(math.radians(self.lean))
        distances = {name: stretch * length for name, length in self.distances.items()}
        return planar.replace(angles=np.unwrap(angles), angle_unit="rad", **distances)

    def describe(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        lengths = {"detector pixel": self.pixel_size} | dict(
            zip(("source to axis", "axis to detector"), self.distances.values(), strict=False)
        )
        path = f", laminography at {self.lean:g}°" if self.lean else ""
        if self.heights is not None:
            path, lengths["pitch"] = ", helix", self.pitch
        return f"{self.beam} beam{path}; " + ", ".join(
            f"{name} {value:.6g}{unit}" for name, value in lengths.items()
        )


def place(contents: Contents, options: ScanOptions, rows: range, angles: Array) -> Placement:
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
    if options.asked("detector") == "curved":
        if beam == "parallel":
            raise ValueError("--detector curved needs --source-origin, as it is an arc about that")
        half = contents.projections.shape[2] / 2 * (pixel or 1.0) / sum(distances.values())
        check_fan(half)
        trajectory.check_options(contents, options, "a curved detector", len(rows))
    circle = Placement(beam, unit, pixel or 1.0, row_size or 1.0, distances, level, contents.tilt)
    return _on_its_path(circle, contents, options, rows, angles)


def _on_its_path(
    circle: Placement, contents: Contents, options: ScanOptions, rows: range, angles: Array
) -> Placement:
    """As a helix or as laminography, if the flags or the file say so."""
    if options.lamino_angle is not None:
        circle = replace(circle, tilt=-options.lamino_angle)
    is_slice = circle.beam == "fan" and not options.lamino_angle
    if not is_slice and (lean := trajectory.lean_of(contents, options)):
        trajectory.check_options(contents, options, "laminography", len(rows))
        return replace(circle, lean=lean)
    heights = trajectory.heights_of(contents, options, angles, circle.unit, circle.row_at_the_axis)
    if heights is None:
        return circle
    trajectory.check_options(contents, options, "a helix", len(rows))
    pitch = float(np.ptp(heights) * 2 * np.pi / np.ptp(np.unwrap(angles)))
    columns, distance = contents.projections.shape[2], sum(circle.distances.values()) or math.inf
    half_fan = math.atan(columns / 2 * circle.pixel_size / distance)
    height = len(rows) * rows.step * circle.row_at_the_axis
    contents.findings += trajectory.check_pitch(pitch, height, half_fan)
    return replace(circle, heights=heights, pitch=pitch)
