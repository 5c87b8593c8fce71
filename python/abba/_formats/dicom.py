"""DICOM files of projections, with one frame or many in each."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Array, Shape
from abba._formats.libraries import optional
from abba._formats.stored import Stored, UnreadableError, check_holds, reading

SUFFIXES = (".dcm", ".dicom", ".ima", ".diconde")
_MAGIC, _PREAMBLE = b"DICM", 128
_CLASSES_OF_SLICES = ("1.2.840.10008.5.1.4.1.1.2", "1.2.840.10008.5.1.4.1.1.4")  # CT and MR images


def is_dicom(path: Path) -> bool:
    """Whether it has the mark of a DICOM file, whatever its name."""
    with path.open("rb") as file:
        return file.read(_PREAMBLE + len(_MAGIC))[_PREAMBLE:] == _MAGIC


@dataclass(frozen=True)
class _Image(Stored):
    number: int | None  # in its series
    position: tuple[float, ...] | None  # in the patient, which only a slice has

    @property
    def grain(self) -> Shape:
        return self.shape

    def _read(self, index: tuple[slice, ...]) -> Array:
        dataset = _dataset(self.path)
        slope, intercept = _rescaling(dataset)
        values = dataset.pixel_array.reshape(self.shape)[index]
        return np.asarray(
            values if (slope, intercept) == (1, 0) else values * slope + intercept, self.dtype
        )


def open_file(path: Path) -> Stored:
    """Its frames. It raises if they are reconstructed slices."""
    with reading(path):
        header = _dataset(path, stop_before_pixels=True)
        if "Rows" not in header or header.get("SamplesPerPixel", 1) != 1:
            raise UnreadableError(f"{path} is a DICOM file, but holds no image of grey values")
        kind = ".".join(str(header.get("SOPClassUID", "")).split(".")[:10])
        if kind in _CLASSES_OF_SLICES and "AXIAL" in header.get("ImageType", ["AXIAL"]):
            raise _are_slices(path)
        frames = int(header.get("NumberOfFrames") or 1)
        shape = (frames, header.Rows, header.Columns)[frames == 1 :]
        dtype = np.dtype(f"{'ui'[header.PixelRepresentation]}{header.BitsAllocated // 8}")
        if not header.file_meta.TransferSyntaxUID.is_compressed:
            check_holds(path, shape, dtype, packed=header.file_meta.TransferSyntaxUID.is_deflated)
        dtype = dtype if _rescaling(header) == (1, 0) else np.dtype("f4")
        number, position = header.get("InstanceNumber"), header.get("ImagePositionPatient")
        place = tuple(map(float, position)) if position else None
        return _Image(path, "", shape, dtype, None if number is None else int(number), place)


def in_order(parts: tuple[Stored, ...]) -> tuple[Stored, ...]:
    """DICOM frames in the order of their numbers, which their names seldom give. Others stay."""
    images = [part for part in parts if isinstance(part, _Image)]
    if len(images) < len(parts):
        return parts
    positions = np.array([image.position for image in images if image.position])
    if len(positions) == len(images) > 2 and _lie_on_a_line(positions):
        raise _are_slices(images[0].path.parent)
    is_numbered = len({image.number for image in images} - {None}) == len(images)
    return tuple(sorted(images, key=lambda image: image.number or 0)) if is_numbered else parts


def _lie_on_a_line(positions: Array) -> bool:
    along, across, _ = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(along > 100 * across and along > 0)


def _are_slices(path: Path) -> UnreadableError:
    return UnreadableError(
        f"{path} holds reconstructed slices, and not projections; export the raw data from the "
        "scanner instead"
    )


def _rescaling(dataset: Any) -> tuple[float, float]:
    return float(dataset.get("RescaleSlope") or 1), float(dataset.get("RescaleIntercept") or 0)


def _dataset(path: Path, stop_before_pixels: bool = False) -> Any:
    library = optional("pydicom", "DICOM files", "dicom")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")  # of tags that abba has no use for
        return library.dcmread(path, stop_before_pixels=stop_before_pixels)
