"""The NeXus layout of the Core Imaging Library, with a geometry in vectors and no image_key."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array, Shape
from abba._findings import Kind
from abba._formats.contents import Contents, Length, angle_unit
from abba._formats.hdf5 import Tree
from abba._formats.stored import Frames, Stored, UnreadableError

_AXES = {"angle": "a", "vertical": "r", "channel": "r", "horizontal": "c"}

TILT_IGNORED = Kind(
    "tilt-ignored",
    "the file's rotation axis is tilted, which is ignored; {remedy}",
    "use abba.Geometry for that",
)


@dataclass(frozen=True)
class _Quantized(Stored):
    inner: Stored
    scale: float
    offset: float

    @property
    def grain(self) -> Shape:
        return self.inner.grain

    def _read(self, index: tuple[slice, ...]) -> Array:
        return np.asarray((self.inner._read(index) - self.offset) / self.scale)


def read(tree: Tree, dataset: str | None) -> Contents | None:
    name = "/entry1/tomo_entry/data/data"
    kind = tree.attribute(name, "data_type")
    if not kind or (dataset or name).strip("/") != name[1:]:
        return None
    if kind != "AcquisitionData":
        raise UnreadableError(f"{tree.path} holds CIL's {kind}, which is an image and not a scan")

    def number(key: str, default: float = 0.0) -> float:
        return float(tree.attribute(name, key) or default)

    def vector(part: str) -> Array:
        array = tree.arrays.get(f"/entry1/tomo_entry/config/{part}")
        return np.zeros(3) if array is None else np.append(array.values(), 0)[:3]

    data: Stored = tree.arrays[name]
    labels = [tree.attribute(name, f"dim{axis}").lower() for axis in range(len(data.shape))]
    if {"channel", "vertical"} <= set(labels) or not set(labels) <= set(_AXES):
        raise UnreadableError(
            f"{data.label} has the axes {labels}, but only one may be besides angle and horizontal"
        )
    if number("scale"):
        data = _Quantized(
            data.path, name, data.shape, np.dtype("f4"), data, number("scale"), number("offset")
        )
    frames = Frames.of(data, "".join(_AXES[label] for label in labels))
    contents = Contents("CIL NeXus", frames, True, rows_are_frames="channel" in labels)
    if angles := tree.arrays.get("/entry1/tomo_entry/config/angles"):
        contents.angles = angles.values() + float(tree.attribute(angles.name, "initial_angle") or 0)
        contents.angle_unit = angle_unit(tree.attribute(angles.name, "angle_unit"))
    size = number("pixel_size_h", 1)
    contents.pixel_size, contents.row_size = Length(size), Length(number("pixel_size_v", size))

    if old := tree.attribute(name, "geom_type"):  # the layout from before there were vectors
        if angles := tree.arrays.get("/entry1/tomo_entry/data/rotation_angle"):
            contents.angles, contents.angle_unit = angles.values(), "rad"
        if old.lower() == "cone":
            contents.source_origin = Length(number("dist_source_center"))
            contents.origin_detector = Length(number("dist_center_detector"))
        return contents
    origin = tree.attribute(name, "panel_origin").lower()
    column = vector("detector/direction_x") * (-1 if "right" in origin else 1)
    axis, detector = vector("rotation_axis/position"), vector("detector/position")
    ray, shadow = vector("ray/direction"), axis
    beam = tree.attribute(name, "geometry").lower()
    if beam not in ("cone", "parallel", ""):
        raise UnreadableError(f"{tree.path} has CIL's geometry {beam!r}, which abba cannot read")
    if beam == "cone":
        source = vector("source/position")
        ray = np.cross([0, 0, 1], column)
        ray *= np.sign(ray @ (detector - source))
        near, far = ray @ (axis - source), ray @ (detector - axis)
        contents.source_origin, contents.origin_detector = Length(near), Length(far)
        shadow = source + (axis - source) * (1 + far / near)
        if "vertical" in labels:
            row = vector("detector/direction_y") * (-1 if "top" in origin else 1)
            contents.center_row = (frames.shape[1] - 1) / 2 + row @ (
                source - detector
            ) / contents.row_size.value
    # CIL turns the object where abba turns the scanner. In a left-handed frame that cancels.
    contents.reverse = bool(np.cross(column, ray)[2] > 0)
    # An offset of zero is CIL's default and not a measurement, so it leaves the centre to be found.
    if abs(offset := column @ (shadow - detector) / size) > 1e-3:
        contents.center = float((frames.shape[2] - 1) / 2 + offset)
    if abs(vector("rotation_axis/direction")[:2]).max() > 1e-4 or abs(column[2]) > 1e-4:
        contents.findings.append(TILT_IGNORED())
    return contents
