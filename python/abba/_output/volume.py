"""Image files whose pixels lie in one raw block, so that a slab can be written in place."""

from __future__ import annotations

import errno
import math
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abba._checks import Array, Shape

FORMATS = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".hdf": "hdf5",
    ".npy": "npy",
}
_SIGNATURE = 8  # bytes that tell other programs what kind of file this is


@dataclass(frozen=True)
class Grid:
    shape: Shape
    pixel_size: float
    slice_spacing: float | None  # None for the frames of a series
    unit: str | None


@dataclass(frozen=True)
class Volume:
    """Until `reveal`, the file lacks its signature, and no program will take it for an image."""

    path: Path
    shape: Shape
    offset: int
    signature: bytes

    @classmethod
    def create(cls, path: Path, kind: str, grid: Grid) -> Volume:
        offset = {"tiff": _tiff, "hdf5": _hdf5, "npy": _npy}[kind](path, grid)
        with path.open("r+b") as file:
            volume = cls(path, grid.shape, offset, file.read(_SIGNATURE))
        volume.conceal()
        _reserve(path, offset + 4 * math.prod(grid.shape))
        return volume

    def write(self, first: int, slices: Array) -> int:
        """Returns their checksum, once they are on the disk."""
        values = np.ascontiguousarray(slices, "<f4")
        self._write(self._position(first), values.data)
        return zlib.crc32(values.data)

    def read(self, rows: range) -> Array:
        plane = self.shape[-2:]
        values = np.fromfile(
            self.path, "<f4", len(rows) * math.prod(plane), offset=self._position(rows.start)
        )
        return values.reshape(-1, *plane)

    def holds(self, rows: range, checksum: int) -> bool:
        return (
            self.path.stat().st_size >= self._position(rows.stop)
            and zlib.crc32(self.read(rows).data) == checksum
        )

    def conceal(self) -> None:
        self._write(0, bytes(_SIGNATURE))

    def reveal(self) -> None:
        self._write(0, self.signature)

    def _position(self, index: int) -> int:
        return self.offset + 4 * index * math.prod(self.shape[-2:])

    def _write(self, position: int, data: Any) -> None:
        with self.path.open("r+b") as file:
            file.seek(position)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())


def _reserve(path: Path, size: int) -> None:
    """A disk that is too small shows now, and not after the work."""
    with path.open("r+b") as file:
        file.truncate(max(size, path.stat().st_size))
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise


def _tiff(path: Path, grid: Grid) -> int:
    import tifffile

    stack = "Z" if grid.slice_spacing else "T"
    metadata: dict[str, Any] = {"axes": (stack + "YX")[-len(grid.shape) :]}
    metadata["unit"] = grid.unit or ("pixel" if grid.pixel_size == 1 else "unit")
    if grid.slice_spacing:
        metadata["spacing"] = grid.slice_spacing
    place = tifffile.imwrite(
        path,
        shape=grid.shape,
        dtype="<f4",
        byteorder="<",
        imagej=True,
        metadata=metadata,
        resolution=(1 / grid.pixel_size,) * 2,
        returnoffset=True,
        truncate=4 * math.prod(grid.shape) > 2**32 - 2**25,  # ImageJ's own form for large stacks
    )
    assert place is not None
    return int(place[0])


def _hdf5(path: Path, grid: Grid) -> int:
    import h5py

    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with h5py.File(path, "w") as file:
        image = file.create_dataset("image", grid.shape, "<f4", dcpl=properties)
        image.attrs["pixel_size"] = grid.pixel_size
        image.attrs["unit"] = grid.unit or ""
        if grid.slice_spacing and len(grid.shape) == 3:
            image.attrs["slice_spacing"] = grid.slice_spacing
        return int(image.id.get_offset())


def _npy(path: Path, grid: Grid) -> int:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": grid.shape}
        )
        return file.tell()
