"""NXtomo, and beamline NeXus files that keep its `image_key` but not its paths."""

from __future__ import annotations

import re

from abba._formats.contents import Contents, angle_unit
from abba._formats.hdf5 import Dataset, Tree
from abba._formats.named import scalar
from abba._formats.stored import Frames, UnreadableError

_PROJECTION, _FLAT, _DARK = 0, 1, 2
_ANGLE_NAMES = re.compile(r"angle|theta|omega|rot|phi", re.IGNORECASE)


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
    frames = Frames.of(data)
    flats, darks = (
        frames.where(kinds == k) if (kinds == k).any() else None for k in (_FLAT, _DARK)
    )
    contents = Contents("NeXus", frames.where(kinds == _PROJECTION), True, flats, darks)
    if len(entries := {pair[0].name.split("/")[1] for pair in pairs}) > 1:
        contents.warnings.append(
            f"the file has {len(entries)} scans and {data.name} was read; choose with --dataset"
        )

    views = contents.projections.shape[0]
    for angles in _angle_candidates(tree, data, views):
        values = angles.values()
        values = values[kinds == _PROJECTION] if len(values) == len(kinds) else values
        if views == 1 or values.min() < values.max():
            contents.angles, contents.angle_unit = values, angle_unit(tree.unit(angles))
            break

    instrument = detector.rpartition("/")[0]
    contents.pixel_size = tree.length(f"{detector}/x_pixel_size")
    contents.row_size = tree.length(f"{detector}/y_pixel_size")
    if f"{detector}/x_pixel_size" in tree.arrays and contents.pixel_size is None:
        contents.warnings.append("the file's pixel size is not a number, so it is ignored")
    contents.center = scalar(tree.arrays.get(f"{detector}/x_rotation_axis_pixel_position")) or None
    source, distance = (
        tree.length(f"{instrument}/source/distance"),
        tree.length(f"{detector}/distance"),
    )
    if source and distance and contents.pixel_size and source.unit and contents.pixel_size.unit:
        # A synchrotron's source is so far away that its rays are parallel to within a pixel.
        fan = contents.pixel_size.to("mm") * data.shape[2] / (source.to("mm") + distance.to("mm"))
        if fan * data.shape[2] > 4:
            contents.source_origin, contents.origin_detector = source, distance
    return contents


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
