"""Simulated scans of volumes, for judging the denoiser.

The data come from a grid twice as fine across as the image's. The denoiser's constants were chosen
on slices 8 to 31 of the two measured volumes, and on a foam; `SLICES` are others.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import abba
from abba._operators.ramp import WINDOWS
from measure import views

N = 128
SLICES = slice(48, 80)
Volume = Any  # (z, y, x)


def radius(size: int) -> Any:
    axis = np.arange(size) - (size - 1) / 2
    return np.hypot(axis, axis[:, None])


INSIDE = radius(N) < 0.45 * N  # the objects are cylinders of radius 0.47 N


def error(image: Volume, truth: Volume) -> float:
    """The relative error inside the object."""
    return abba.rre(image[..., INSIDE], truth[..., INSIDE])


def _field(width: Any, seed: int) -> Volume:
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(32, N, N)), width)
    return field / field.std()


def _cells() -> Volume:
    random = np.random.default_rng(3)
    seeds = np.ones((32, N, N), bool)
    seeds[tuple(random.integers(0, seeds.shape, (400, 3)).T)] = False
    nearest = ndimage.distance_transform_edt(seeds, return_distances=False, return_indices=True)
    return random.uniform(0.4, 1, seeds.shape)[tuple(nearest)]


def objects(folder: Path) -> dict[str, Callable[[], Volume]]:
    """`folder` holds bone.tif and cement.tif."""
    return {
        "bone": lambda: tifffile.imread(folder / "bone.tif")[SLICES],
        "cement": lambda: tifffile.imread(folder / "cement.tif")[SLICES],
        "foam": lambda: ndimage.gaussian_filter(1.0 * (_field(2.5, 1) > 0), 0.6),
        "fibres": lambda: (
            0.5 + 0.5 * ndimage.gaussian_filter(1.0 * (_field((1.5, 1.5, 9), 2) > 0.6), 0.5)
        ),
        "crystals": lambda: ndimage.gaussian_filter(_cells(), 0.5),
        "fine texture": lambda: np.maximum(1 + 0.12 * _field(0.8, 4) + 0.2 * _field(3, 5), 0),
    }


@dataclass(frozen=True)
class Scan:
    geometry: abba.Geometry
    clean: Any  # the attenuation, without noise
    truth: Volume

    @classmethod
    def of(
        cls, volume: Volume, count: int = 200, beam: str = "parallel", depth: float = 1.5
    ) -> Scan:
        """`depth` is the greatest attenuation along a ray."""
        fine = ndimage.zoom(volume.astype("f4"), (1, 2, 2), order=3, grid_mode=True, mode="nearest")
        fine = np.maximum(fine, 0) * (radius(2 * N) < 0.94 * N)
        geometry: Any = abba.ParallelBeam(views(count), N)
        if beam == "fan":
            geometry = abba.FanBeam(views(count, 360), N + 8, N, source_origin=2.5 * N)
        elif beam == "cone":
            rows = len(volume)
            geometry = abba.ConeBeam(
                views(count, 360), (rows + 12, N + 8), (rows, N, N), source_origin=2.5 * N
            )
        columns = 2 * geometry.sinogram_shape[-1]
        if beam == "cone":
            finer = geometry.replace(
                detectors=(geometry.sinogram_shape[1], columns),
                detector_spacing=(1, 0.5),
                center=None,
                image_shape=fine.shape,
                pixel_size=(1, 0.5, 0.5),
            )
            lines = abba.projectors(finer)[0] @ fine
        else:
            finer = geometry.replace(
                detectors=columns,
                detector_spacing=0.5,
                center=None,
                image_shape=2 * N,
                pixel_size=0.5,
            )
            A = abba.projectors(finer)[0]
            lines = np.stack([A @ x for x in fine], axis=1)
        clean = (lines[..., ::2] + lines[..., 1::2]) / 2
        truth = fine.reshape(-1, N, 2, N, 2).mean(axis=(2, 4))
        scale = depth / clean.max()
        return cls(geometry, scale * clean, scale * truth)

    def measured(self, photons: float, seed: int = 0, blur: float = 0) -> Any:
        """The data with Poisson noise. The detector's `blur`, in pixels, acts on the noise too."""
        counts = np.random.default_rng(seed).poisson(photons * np.exp(-self.clean.astype(float)))
        counts = ndimage.gaussian_filter(counts.astype(float), (0, blur, blur), mode="nearest")
        return -np.log(np.maximum(counts, 0.5) / photons).astype("f4")

    def best_fbp(self, data: Any, part: slice = slice(None)) -> Volume:
        images = (abba.fbp(data, self.geometry, window) for window in WINDOWS)
        return min(images, key=lambda image: error(image[part], self.truth[part]))


def measured_slice(path: Path, row: int, **options: Any) -> float:
    """The default's error over that of the best FBP, both from every other view of a measured scan.

    The other views give a reference with noise of its own, whose power is taken off both errors.
    """
    scan = abba.load_scan(path, rows=row)
    halves = [
        (scan.sinogram[first::2], scan.geometry.replace(angles=scan.angles[first::2]))
        for first in (0, 1)
    ]
    own, reference = (abba.fbp(*half, "shepp-logan") for half in halves)
    outline = ndimage.gaussian_filter(own + reference, 3)
    inside = ndimage.binary_fill_holes(outline > 0.2 * np.percentile(outline, 99))
    inside &= radius(len(own)) < 0.45 * len(own)
    its_noise = np.mean((own - reference)[inside] ** 2) / 2

    def squared_error(image: Any) -> float:
        return float(np.mean((image - reference)[inside] ** 2) - its_noise)

    best_fbp = min(squared_error(abba.fbp(*halves[0], window)) for window in WINDOWS)
    # The streaks of the two halves are opposite, so an image with none can come out below zero.
    ours = max(squared_error(abba.reconstruct(*halves[0], **options).x), 0)
    return float(np.sqrt(ours / best_fbp))
