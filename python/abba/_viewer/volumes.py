"""Opens an image that abba has written, lazily, with its scale and its display range."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np

from abba import frontend
from abba._viewer.picture import Picture


def report_beside(path: Path) -> dict[str, Any] | None:
    """The report of this image, or None if it is no image of abba's."""
    try:
        report = frontend.report_of(path)
        return None if report is None else dict(json.loads(report.read_bytes()))
    except (ValueError, OSError, ImportError):
        return None


def volume(path: Path, report: dict[str, Any]) -> Picture:
    """The image with its stored values. Integers therefore have their display range in those."""
    shape, unit, size = tuple(report["shape"]), report["unit"], report["pixel_size"]
    values = _stored(path, shape, np.dtype(report.get("dtype", "float32")).newbyteorder("<"))
    if values.shape != shape:
        raise ValueError(f"{path} has shape {values.shape}, but its report says {shape}")
    if shown := report.get("display_range"):
        low, high = ((end - report["offset"]) / report["scale"] for end in shown)
    else:
        low, high = frontend.display_range(values[(*(size // 2 for size in shape[:-2]),)])

    spacing = report["slice_spacing"]
    axes = "tyx" if len(shape) == 3 and spacing is None else "tzyx"[-len(shape) :]
    steps = {"t": 1.0, "z": spacing or size}
    return Picture(
        values,
        (low, high),
        tuple(axes),
        tuple(steps.get(axis, size) for axis in axes),
        tuple(None if axis == "t" else unit for axis in axes),
        (0, 0, *report.get("corner", (0, 0)))[-len(shape) :],
    )


def _stored(path: Path, shape: tuple[int, ...], kind: np.dtype[Any]) -> Any:
    endings = frontend.output_formats()
    form = next((k for k, ends in endings.items() if path.name.lower().endswith(ends)), "slices")
    if form == "npy":
        return np.load(path, "r")
    if form == "raw":
        return np.memmap(path, kind, "r", shape=shape)
    if form == "mrc":
        import mrcfile

        with mrcfile.open(path, header_only=True) as file:
            return np.memmap(path, kind, "r", file.header.nbytes + int(file.header.nsymbt), shape)
    if form == "h5":
        import h5py

        with h5py.File(path) as file:
            image = file["image"]
            return np.memmap(path, image.dtype, "r", image.id.get_offset(), image.shape)
    if form == "ome.zarr":
        return dask.array.from_zarr(path / "0")

    import tifffile

    if form == "tif":
        return tifffile.memmap(path, mode="r").reshape(shape)
    count, plane = (shape[0], shape[1:]) if len(shape) > 2 else (1, shape)
    files = (path / f"{path.name}_{index:05d}.tif" for index in range(count))
    planes = [dask.array.from_delayed(dask.delayed(tifffile.imread)(f), plane, kind) for f in files]
    return dask.array.stack(planes).reshape(shape)
