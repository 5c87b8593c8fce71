"""Image files whose pixels lie in one raw block, so that a slab can be written in place."""

from __future__ import annotations

import errno
import math
import os
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abba._checks import Array, Shape
from abba._output.files import checksum, scratch_beside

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
class Layout:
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
    def create(cls, path: Path, kind: str, layout: Layout) -> Volume:
        path.unlink(missing_ok=True)  # it may be a link to another file
        offset = _WRITERS[kind](path, layout)
        with path.open("r+b") as file:
            volume = cls(path, layout.shape, offset, file.read(_SIGNATURE))
        volume.conceal()
        _reserve(path, offset + 4 * math.prod(layout.shape))
        return volume

    def write(self, first: int, slices: Array) -> int:
        """Returns their checksum, once they are on the disk."""
        values = np.ascontiguousarray(slices, "<f4")
        self._write(self._position(first), values.data)
        return zlib.crc32(values.data)

    def read(self, rows: range) -> Array:
        plane = self._plane
        values = np.fromfile(
            self.path, "<f4", len(rows) * math.prod(plane), offset=self._position(rows.start)
        )
        return values.reshape(-1, *plane)

    def holds(self, planes: range, expected: int) -> bool:
        return checksum(self.path, *self._stretch(planes)) == expected

    def checksums(self, slabs: dict[range, int]) -> list[list[int]]:
        """Of the whole file once it is revealed, for `files.matches`, from those of its slabs."""
        end, size = self.offset + 4 * math.prod(self.shape), self.path.stat().st_size
        head = checksum(self.path, _SIGNATURE, self.offset, zlib.crc32(self.signature))
        stretches = [[0, self.offset, head or 0], [end, size, checksum(self.path, end, size) or 0]]
        return sorted(
            [*stretches, *([*self._stretch(planes), crc] for planes, crc in slabs.items())]
        )

    def mend(self, kind: str, layout: Layout) -> None:
        """Restore what lies around the pixels, which a truncated file has lost. It is concealed."""
        end = self.offset + 4 * math.prod(self.shape)
        with scratch_beside(self.path) as blank:
            if _WRITERS[kind](blank, layout) == self.offset:
                with blank.open("rb") as file:
                    self._write(_SIGNATURE, file.read(self.offset)[_SIGNATURE:])
                    file.seek(end)
                    self._write(end, file.read())
            elif self.path.stat().st_size < end:  # another version of the library laid it out
                raise ValueError(
                    f"{self.path} is truncated; pass --force without --resume to start afresh"
                )
        self.conceal()
        _reserve(self.path, end)

    def conceal(self) -> None:
        self._write(0, bytes(_SIGNATURE))

    def reveal(self) -> None:
        self._write(0, self.signature)

    @property
    def _plane(self) -> Shape:
        """A slice, or the volume that is one frame of a series."""
        return self.shape[-3 if len(self.shape) == 4 else -2 :]

    def _stretch(self, planes: range) -> tuple[int, int]:
        return self._position(planes.start), self._position(planes.stop)

    def _position(self, index: int) -> int:
        return self.offset + 4 * index * math.prod(self._plane)

    def _write(self, position: int, data: bytes | memoryview) -> None:
        with self.path.open("r+b") as file:
            file.seek(position)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())


def whole_size(beside: Path, kind: str, layout: Layout) -> int:
    """The size of such an image's file."""
    with scratch_beside(beside) as blank:
        return max(
            _WRITERS[kind](blank, layout) + 4 * math.prod(layout.shape), blank.stat().st_size
        )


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


def _tiff(path: Path, layout: Layout) -> int:
    import tifffile

    stack = "TZ" if layout.slice_spacing or len(layout.shape) == 4 else "T"
    metadata: dict[str, str | float] = {"axes": (stack + "YX")[-len(layout.shape) :]}
    metadata["unit"] = layout.unit or ("pixel" if layout.pixel_size == 1 else "unit")
    if layout.slice_spacing:
        metadata["spacing"] = layout.slice_spacing
    place = tifffile.imwrite(
        path,
        shape=layout.shape,
        dtype="<f4",
        byteorder="<",
        imagej=True,
        metadata=metadata,
        resolution=(1 / layout.pixel_size,) * 2,
        returnoffset=True,
        truncate=4 * math.prod(layout.shape) > 2**32 - 2**25,  # ImageJ's own form for large stacks
    )
    assert place is not None
    return int(place[0])


def _hdf5(path: Path, layout: Layout) -> int:
    import h5py

    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with h5py.File(path, "w") as file:
        image = file.create_dataset("image", layout.shape, "<f4", dcpl=properties)
        image.attrs["pixel_size"] = layout.pixel_size
        image.attrs["unit"] = layout.unit or ""
        if layout.slice_spacing and len(layout.shape) >= 3:
            image.attrs["slice_spacing"] = layout.slice_spacing
        return int(image.id.get_offset())


def _npy(path: Path, layout: Layout) -> int:
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": layout.shape}
        )
        return file.tell()


_WRITERS = {"tiff": _tiff, "hdf5": _hdf5, "npy": _npy}
