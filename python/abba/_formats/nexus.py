"""NXtomo, and beamline NeXus files that keep its `image_key` but not its paths."""

from __future__ import annotations

import re

import numpy as np

from abba._checks import Array
from abba._findings import Kind
from abba._formats.beam import energy_in
from abba._formats.contents import MILLIMETRES, Contents, Length, angle_unit, length_unit
from abba._formats.hdf5 import Dataset, Tree
from abba._formats.named import scalar
from abba._formats.stored import Flipped, Frames, UnreadableError

_PROJECTION, _FLAT, _DARK = 0, 1, 2
_ANGLE_NAMES = re.compile(r"angle|theta|omega|rot|phi", re.IGNORECASE)

SEVERAL_SCANS = Kind(
    "several-scans",
    "the file has {count} scans and {dataset} was read; {remedy}",
    "choose with --dataset",
)
PIXEL_SIZE_UNREADABLE = Kind(
    "pixel-size-unreadable",
    "the file's pixel size is not a number, so it is ignored",
    "pass --pixel-size",
)


def read(tree: Tree, dataset: str | None) -> Contents | None:
    keys = [a for name, a in tree.arrays.items() if name.endswith("/image_key") and a.numeric]
    stacks = [
        array
        for name, array in tree.arrays.items()
        if len(array.shape) == 3
        and array.numeric
        and (dataset is None or name.strip("/") == dataset.strip("/"))
    ]
    pairs = [(data, key) for data in stacks for key in keys if key.shape == data.shape[:1]]
    if not pairs:
        for key in keys if dataset is None else ():
            tree.refuse_if_missing(f"{_parent(key)}/data")
        if keys and stacks and dataset is None:
            raise UnreadableError(
                f"{keys[0].label} has {keys[0].shape[0]} entries but {stacks[0].name} has "
                f"{stacks[0].shape[0]} frames; the scan may have been cut short"
            )
        return None
    data, key = max(
        pairs,
        key=lambda pair: (
            pair[0].shape,
            _parent(pair[0]) == _parent(pair[1]),
            "instrument/" in pair[0].name,
        ),
    )
    detector, kinds = _parent(data), key.values()
    if (
        control := tree.arrays.get(f"{_parent(key)}/image_key_control")
    ) and control.shape == key.shape:
        kinds = control.values()  # the same, with -1 for alignment views
    if not (kinds == _PROJECTION).any():
        raise UnreadableError(f"{key.label} marks no frame as a projection")
    across, down = _flips(tree, detector)
    flipped = (1,) * down + (2,) * across
    frames = Frames.of(Flipped.of(data, flipped) if flipped else data)
    flats, darks = (
        frames.where(kinds == k) if (kinds == k).any() else None for k in (_FLAT, _DARK)
    )
    contents = Contents("NeXus", frames.where(kinds == _PROJECTION), True, flats, darks)
    if len(entries := {pair[0].name.split("/")[1] for pair in pairs}) > 1:
        contents.findings.append(SEVERAL_SCANS(count=len(entries), dataset=data.name))

    views = contents.projections.shape[0]
    for angles in _angle_candidates(tree, data, views):
        values = angles.values()
        values = values[kinds == _PROJECTION] if len(values) == len(kinds) else values
        if views == 1 or values.min() < values.max():
            contents.angles, contents.angle_unit = values, angle_unit(tree.unit(angles))
            break

    _read_lengths(tree, detector, contents)
    contents.heights = _heights(tree, detector, kinds)
    middle = (data.shape[2] - 1) / 2
    if value := scalar(tree.arrays.get(f"{detector}/x_rotation_axis_pixel_position")):
        # Its writers mean an offset from the middle, but its definition says a column.
        readings = [middle + value, value] if abs(value) < middle / 2 else [value, middle + value]
        readings += [2 * middle - reading for reading in readings] * across
        if possible := [reading for reading in readings if 0 <= reading <= 2 * middle]:
            contents.center, *contents.other_centers = possible
    return contents


def _heights(tree: Tree, detector: str, kinds: Array) -> Array | None:
    """The sample's place along the axis in mm, if it changes. Writers differ on whether y is up."""
    sample = detector.rsplit("/", 2)[0] + "/sample"
    for name in ("y_translation", "z_translation"):
        array = tree.arrays.get(f"{sample}/{name}")
        if array and array.numeric and array.shape == kinds.shape:
            values, unit = array.values()[kinds == _PROJECTION], length_unit(tree.unit(array))
            if unit and np.isfinite(values).all() and np.ptp(values):
                return np.asarray(values * MILLIMETRES[unit])
    return None


def _flips(tree: Tree, detector: str) -> tuple[bool, bool]:
    """Whether the frames are stored mirrored from left to right, and upside down."""
    turns = [
        np.ravel(tree.attributes[name].get("vector", ()))  # type: ignore[call-overload]
        for name, array in tree.arrays.items()
        if name.startswith(f"{detector}/transformations/")
        and tree.attribute(name, "transformation_type") == "rotation"
        and np.isclose(
            abs(scalar(array) or 0), np.pi if angle_unit(tree.unit(array)) == "rad" else 180
        )
    ]
    about_x, about_y, about_z = (
        sum(bool(axis[i]) for axis in turns if len(axis) == 3) for i in range(3)
    )
    said = [bool(scalar(tree.arrays.get(f"{detector}/{axis}_flipped"))) for axis in "xy"]
    return bool((about_y + about_z) % 2) or said[0], bool((about_x + about_z) % 2) or said[1]


def _read_lengths(tree: Tree, detector: str, contents: Contents) -> None:
    instrument = detector.rpartition("/")[0]
    entry = instrument.rpartition("/")[0]
    sample = f"{entry}/sample"
    own = [tree.length(f"{detector}/{axis}_pixel_size") for axis in "xy"]
    at_sample = [
        tree.length(f"{sample}/{axis}_pixel_size", f"{detector}/{axis}_magnified_pixel_size")
        for axis in "xy"
    ]
    if f"{detector}/x_pixel_size" in tree.arrays and not (own[0] or at_sample[0]):
        contents.findings.append(PIXEL_SIZE_UNREADABLE())
    source, distance = (
        tree.length(f"{instrument}/source/distance"),
        tree.length(f"{detector}/distance"),
    )
    both = source and distance and source.unit and distance.unit
    magnification = 1 + distance.to("mm") / source.to("mm") if source and distance and both else 1
    sizes = at_sample if at_sample[0] else [_times(size, 1 / magnification) for size in own]
    columns = contents.projections.shape[2]
    # A synchrotron's source is so far away that its rays are parallel to within a pixel.
    if (
        source
        and both
        and sizes[0]
        and sizes[0].unit
        and sizes[0].to("mm") * columns**2 > 4 * source.to("mm")
    ):
        contents.source_origin, contents.origin_detector = source, distance
        sizes = [_times(size, magnification) for size in sizes]
    contents.pixel_size, contents.row_size = sizes
    contents.propagation = _times(distance, 1 / magnification)
    beams = (f"{group}/beam/incident_energy" for group in (instrument, entry, sample))
    contents.energy = energy_in(tree, *beams, f"{instrument}/monochromator/energy")


def _times(length: Length | None, factor: float) -> Length | None:
    return length and Length(length.value * factor, length.unit)


def _parent(array: Dataset) -> str:
    return array.name.rpartition("/")[0]


def _angle_candidates(tree: Tree, data: Dataset, views: int) -> list[Dataset]:
    entry = data.name.split("/")[1]

    def rank(array: Dataset) -> tuple[bool, ...]:
        name = array.name.lower()
        return (
            array.name.split("/")[1] != entry,
            "rotation_angle" not in name,
            "theta" not in name,
            not angle_unit(tree.unit(array)),
        )

    return sorted(
        (
            array
            for name, array in tree.arrays.items()
            if array.numeric
            and array.shape in (data.shape[:1], (views,))
            and (
                _ANGLE_NAMES.search("/".join(name.split("/")[-2:])) or angle_unit(tree.unit(array))
            )
            and not re.search(r"time|count|key", name.rpartition("/")[2])
        ),
        key=rank,
    )
