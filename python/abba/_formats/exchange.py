"""Scientific Data Exchange, as written at the APS and by TomoPy's dxchange."""

from __future__ import annotations

from abba._formats.beam import energy_in
from abba._formats.contents import Contents, angle_unit
from abba._formats.hdf5 import Dataset, Tree
from abba._formats.named import scalar
from abba._formats.stored import Frames

_PIXEL_SIZES = (
    "/measurement/instrument/detector/actual_pixel_size_x",
    "/measurement/instrument/detector/x_actual_pixel_size",
    "/measurement/instrument/detection_system/objective/resolution",
)
_DARK_LEVEL = "/process/acquisition/dark_fields/dark_field_value"  # as TomoScan writes it
_ENERGIES = (
    "/measurement/instrument/monochromator/energy",
    "/measurement/instrument/source/beam_energy",
)
_DISTANCES = (
    "/measurement/instrument/detector/distance",
    "/measurement/instrument/sample/detector_distance",
    "/measurement/instrument/camera_motor_stack/setup/camera_distance",
    "/measurement/instrument/detector_motor_stack/setup/z",
)


def read(tree: Tree, dataset: str | None) -> Contents | None:
    name = "/" + (dataset or "exchange/data").strip("/")
    group = name.rpartition("/")[0]
    if not group.startswith("/exchange"):
        return None
    for part in (name, f"{group}/data_white", f"{group}/data_dark"):
        tree.refuse_if_missing(part)
    if not (data := tree.arrays.get(name)):
        return None

    def axes_of(array: Dataset) -> str | None:
        words = tree.attribute(array.name, "axes").replace(",", ":").split(":")
        letters = "".join({"y": "r", "x": "c"}.get(word.strip(), "a") for word in words)
        return letters if sorted(letters) == ["a", "c", "r"] and len(array.shape) == 3 else None

    def calibration(part: str) -> Frames | None:
        array = tree.arrays.get(f"{group}/{part}")
        if array is None or not array.numeric:
            return None
        return Frames.of(array, axes_of(array), plane="rc" if len(data.shape) == 3 else "ac")

    contents = Contents(
        "DataExchange",
        Frames.of(data, axes_of(data)),
        axes_of(data) is not None,
        calibration("data_white"),
        calibration("data_dark"),
        default_arc=180.0,
    )
    if (theta := tree.arrays.get(f"{group}/theta")) and theta.numeric:
        contents.angles, contents.angle_unit = theta.values(), angle_unit(tree.unit(theta))
    contents.dark_level = scalar(tree.arrays.get(_DARK_LEVEL)) or None
    contents.pixel_size = tree.length(*_PIXEL_SIZES)
    contents.energy, contents.propagation = energy_in(tree, *_ENERGIES), tree.length(*_DISTANCES)
    return contents
