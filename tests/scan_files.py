"""One small scan, written in every format."""

import os
from pathlib import Path

import h5py
import numpy as np
import tifffile
from scipy import io

import abba
from problems import lopsided, views

SUFFIXES = (".tif", ".npy", ".h5")
GEOMETRY = abba.ParallelBeam(views(45), 56, center=29.2)
DEGREES = np.rad2deg(GEOMETRY.angles)
TRUTH, _SINOGRAM = lopsided(GEOMETRY)
DENSITIES = np.array([0.02, 0.03, 0.04, 0.025, 0.035])
ATTENUATION = _SINOGRAM[:, None] * DENSITIES[:, None]
DARK = np.full((5, 56), 100, "u2")
FLAT = np.random.default_rng(0).integers(20000, 30000, (5, 56)).astype("u2")
COUNTS = np.round(DARK + (FLAT - DARK) * np.exp(-ATTENUATION)).astype("u2")


def exchange(path, dtype="u2", order=(0, 1, 2), **filters):
    with h5py.File(path, "w") as file:
        for name, frames in (("data", COUNTS), ("data_white", [FLAT] * 2), ("data_dark", [DARK])):
            data = file.create_dataset(
                f"exchange/{name}", data=np.transpose(frames, order).astype(dtype), **filters
            )
            data.attrs["axes"] = ":".join(np.array(["theta", "y", "x"])[list(order)])
        file["exchange/theta"] = DEGREES
    return path


def nxtomo(path, virtual=False):
    frames = np.concatenate([[DARK, FLAT], COUNTS[:20], [FLAT, 0 * FLAT], COUNTS[20:], [FLAT]])
    with h5py.File(path.with_name("frames.h5"), "w") as file:
        file["frames"] = frames
    with h5py.File(path, "w") as file:
        detector = file.create_group("entry0000/instrument/detector")
        if virtual:
            layout = h5py.VirtualLayout(frames.shape, "u2")
            layout[:] = h5py.VirtualSource("frames.h5", "frames", frames.shape)
            detector.create_virtual_dataset("data", layout)
        else:
            detector["data"] = h5py.ExternalLink("frames.h5", "frames")
        detector["image_key"] = [2, 1] + [0] * 20 + [1, 3] + [0] * 25 + [1]
        detector["x_pixel_size"] = 2e-6
        detector["x_pixel_size"].attrs["units"] = np.bytes_("m")
        angles = 100 * np.pi + GEOMETRY.angles
        file["entry0000/sample/rotation_angle"] = np.concatenate(
            [[0, 0], angles[:20], [0, 0], angles[20:], [0]]
        )
        file["entry0000/data/data"] = h5py.SoftLink(detector.name + "/data")
        file["entry0000/log"] = h5py.ExternalLink("unrelated.h5", "log")
    return path


def folder(path, **options):
    path.mkdir()
    for index, frame in enumerate(COUNTS):
        tifffile.imwrite(path / f"dark_chocolate_{index}.tif", frame, **options)
    tifffile.imwrite(path / "dark_chocolate_Flat.TIFF", FLAT)
    tifffile.imwrite(path / "dark_chocolate_df.tif", DARK)
    (path / "._dark_chocolate_1.tif").write_bytes(b"resource fork")
    np.savetxt(path / "angles.txt", DEGREES)
    return path


def matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def saved(path, save, *arguments, **options):
    save(path, *arguments, **options)
    return path


def heltomo(path, geometry, sinogram, version):
    parameters = {
        "angles": np.rad2deg(geometry.angles),
        "distanceSourceOrigin": geometry.source_origin,
        "distanceSourceDetector": geometry.source_origin + geometry.origin_detector,
        "pixelSizePost": geometry.detector_spacing,
        "pixelSize": geometry.detector_spacing / 4,
    }
    if version == 7.3:
        arrays = {f"CtData/parameters/{name}": value for name, value in parameters.items()}
        return matlab_73(
            path,
            arrays
            | {
                "CtData/sinogram": sinogram,
                "CtData/parameters/distanceUnit": np.array([109, 109], "u2"),
            },
        )
    return saved(
        path,
        io.savemat,
        {"CtData": {"sinogram": sinogram, "parameters": parameters | {"distanceUnit": "mm"}}},
    )


def tall(path, rows):
    noise = 0.01 * np.random.default_rng(0).standard_normal((45, rows, 56))
    data = _SINOGRAM[:, None] * np.linspace(0.02, 0.04, rows)[:, None] + noise
    return saved(path, np.savez, projections=data.astype("f4"), angles=DEGREES)


def read_image(path, suffix=None):
    """As it is stored, by a reader that abba's writer does not use where there is one."""
    path, suffix = Path(path), suffix or Path(path).suffix
    if suffix == ".h5":
        with h5py.File(path) as file:
            return file["image"][()]
    if suffix == ".zarr":
        return zarr_level(path, 0)
    if suffix == ".raw":
        header = vgi_of(path)
        kind = "<f" if header["Datatype"] == "float" else "<u"
        values = np.fromfile(path, f"{kind}{int(header['BitsPerElement']) // 8}")
        return values.reshape([int(size) for size in header["Size"].split()][::-1])
    if path.is_dir():
        return np.array([tifffile.imread(file) for file in sorted(path.glob(f"{path.name}_*.tif"))])
    return {".tif": tifffile.imread, ".npy": np.load}[suffix](path)


def zarr_level(path, level):
    import tensorstore

    store = {"driver": "file", "path": str(Path(path).absolute() / str(level))}
    return tensorstore.open({"driver": "zarr", "kvstore": store}).result().read().result()


def vgi_of(path):
    lines = Path(path).with_suffix(".vgi").read_text("utf-8").splitlines()
    return dict(line.split(" = ", 1) for line in lines if " = " in line)


def listing():
    return sorted(os.listdir())
