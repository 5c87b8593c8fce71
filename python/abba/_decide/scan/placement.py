"""Settles a scan's lengths, its kind of beam and its path, from its file and the user's flags."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from abba._checks import Array
from abba._corrections.curved import check_fan
from abba._decide.scan import trajectory
from abba._decide.scan.survey import Survey
from abba._findings import Kind
from abba._formats.contents import Contents, Length
from abba._scans.options import ScanOptions
from abba._scans.placement import Placement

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


def settle_placement(survey: Survey) -> None:
    """Settle where the source and the detector are in each view."""
    survey.placement = place(survey.contents, survey.options, survey.stored_angles)
    survey.say("geometry", survey.placement.describe())


def place(contents: Contents, options: ScanOptions, angles: Array) -> Placement:
    """The placement of a scan that has these angles."""
    return on_its_path(on_a_circle(contents, options), contents, options, angles)


def on_a_circle(contents: Contents, options: ScanOptions) -> Placement:
    """The lengths and the beam, as if the source went round in a circle."""
    rows = options.chosen_rows(contents.projections.shape[1])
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
    return Placement(beam, unit, pixel or 1.0, row_size or 1.0, distances, level, contents.tilt)


def on_its_path(
    circle: Placement, contents: Contents, options: ScanOptions, angles: Array
) -> Placement:
    """The placement as a helix or as laminography, if the flags or the file say so."""
    rows = options.chosen_rows(contents.projections.shape[1])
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
    contents.findings += trajectory.check_pitch(
        pitch, height, half_fan, is_cropped=len(rows) * rows.step < contents.projections.shape[1]
    )
    return replace(circle, heights=heights, pitch=pitch)
