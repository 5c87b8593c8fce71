"""Scans of a usual size for timing, written as a scanner would write them."""

from pathlib import Path

import h5py
import numpy as np
import tifffile

import abba
from simulations import spheres

PHOTONS = 8000
GAIN_ERROR = 0.015  # of each pixel, which the flats do not show


def porous_core(shape: tuple[int, int, int]) -> np.ndarray:
    """A cylinder with flat ends and round pores, a little off the axis. Its density is 1."""
    depth, width, _ = shape
    z, y, x = (np.arange(size, dtype=np.float32) - (size - 1) / 2 for size in shape)
    disc = np.clip(0.4 * width - np.hypot(y[:, None] - 0.02 * width, x + 0.03 * width), 0, 1)
    volume = (abs(z) < 0.38 * depth)[:, None, None] * disc
    sizes = (width / 200, width / 25)
    for *middle, radius, _ in spheres.scattered(0, 200, 0.3 * width, 0.6 * depth, sizes, -1):
        offsets = [axis - at for axis, at in zip((z, y, x), middle[::-1], strict=True)]
        near = [np.flatnonzero(abs(each) < radius + 1) for each in offsets]
        local = np.ix_(*(each[some] for each, some in zip(offsets, near, strict=True)))
        volume[np.ix_(*near)] *= np.clip(np.sqrt(sum(a**2 for a in local)) - radius + 0.5, 0, 1)
    return volume


def counts_of(attenuation: np.ndarray, gains: np.ndarray, seed: int) -> np.ndarray:
    """The readings of one frame, with the noise of its photons."""
    mean = PHOTONS * gains * np.exp(-attenuation)
    noise = np.random.default_rng(seed).standard_normal(mean.shape, np.float32)
    return np.rint(mean + np.sqrt(mean) * noise).astype(np.uint16)


def write_cone(folder: Path, rows: int = 448, columns: int = 512, views: int = 720) -> list[str]:
    """Writes a TIFF file for each view and a flat. Returns the flags that `abba` needs for them."""
    scale = columns / 512
    geometry = abba.ConeBeam(
        np.linspace(0, 2 * np.pi, views, endpoint=False),
        (rows, columns),
        source_origin=1500 * scale,
        origin_detector=500 * scale,
    )
    frames = abba.projectors(geometry)[0] @ porous_core(geometry.image_shape)
    frames *= 2 / frames.max()
    gains = 1 + GAIN_ERROR * np.random.default_rng(1).standard_normal((rows, columns), np.float32)
    (folder / "frames").mkdir(parents=True)
    for view, frame in enumerate(frames):
        tifffile.imwrite(folder / "frames" / f"{view:04}.tif", counts_of(frame, gains, 2 + view))
    tifffile.imwrite(folder / "flat.tif", np.full((rows, columns), PHOTONS, np.uint16))
    lengths = {"--source-origin": 1500 * scale, "--origin-detector": 500 * scale, "--pixel-size": 1}
    flags = [str(word) for pair in lengths.items() for word in pair]
    return [str(folder / "frames"), "--flats", str(folder / "flat.tif"), "--arc", "360", *flags]


def write_stack(path: Path, rows: int = 32, columns: int = 2048, views: int = 1800) -> list[str]:
    """Writes a parallel beam's scan as Data Exchange. Returns the flags that `abba` needs."""
    geometry = abba.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), columns)
    sinogram = abba.shepp_logan_sinogram(geometry).astype(np.float32)
    sinogram *= 2 / sinogram.max()
    gains = 1 + GAIN_ERROR * np.random.default_rng(1).standard_normal((rows, columns), np.float32)
    with h5py.File(path, "w") as file:
        frames = [counts_of(line, gains, 2 + view) for view, line in enumerate(sinogram)]
        file["exchange/data"] = np.array(frames)
        file["exchange/data_white"] = np.full((4, rows, columns), PHOTONS, np.uint16)
        file["exchange/theta"] = np.rad2deg(geometry.angles)
    return [str(path)]
