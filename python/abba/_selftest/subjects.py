"""Scans of any size whose true image is known, as files of counts."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abba._api.loading import Scan, load_scan
from abba._blocks import on_threads
from abba._checks import Array
from abba._geometry import ConeBeam, Geometry, ParallelBeam
from abba._operators.ramp import per_ray
from abba._selftest.sizes import PHOTONS, noise

# The x, y, z and radius of each, as shares of the image's width, and its attenuation across that.
_SPHERES = np.array(
    [(0.02, -0.01, 0, 0.33, 2), (0.12, 0.1, 0.02, 0.08, 2), (-0.1, -0.08, -0.01, 0.1, -1.5)]
)


@dataclass(frozen=True)
class Subject:
    scan: Scan
    geometry: Geometry  # with unit pixels
    counts: Array  # (views, rows, columns), in the scan's file

    def attenuation(self, rows: slice = slice(None)) -> Array:
        return np.asarray(-np.log(self.counts[:, rows] / np.float32(PHOTONS)))

    def true_slice(self, index: int) -> Array:
        _, rows, columns = self.counts.shape
        x = np.arange(columns) - (columns - 1) / 2
        y, z = x[:, None], index - (rows - 1) / 2
        image = np.zeros((columns, columns))
        for at_x, at_y, at_z, radius, value in _SPHERES * columns:
            inside = (x - at_x) ** 2 + (y - at_y) ** 2 + (z - at_z) ** 2 < radius**2
            image += inside * value / columns**2
        return image


def spheres(folder: Path, shape: tuple[int, int, int], is_cone: bool) -> Subject:
    """A scan of (views, rows, columns) in this folder, with the noise of its photons."""
    views, rows, columns = shape
    known: dict[str, Any] = {"flats": PHOTONS, "axes": "arc", "center": (columns - 1) / 2}
    known |= {"arc": 360 if is_cone else 180, "roll": 0.0}
    angles = np.deg2rad(np.linspace(0, known["arc"], views, endpoint=False))
    geometry: Geometry = ParallelBeam(angles, columns)
    if is_cone:
        geometry = ConeBeam(angles, (rows, columns), source_origin=4.0 * columns)
        known |= {"beam": "cone", "source_origin": 4.0 * columns, "pixel_size": 1.0}
    origins, directions = geometry._voxel_rays()
    origins[:, 0] -= (np.array([columns, columns, rows]) - 1) / 2
    if not is_cone:  # its rows are slices, one above the other
        origins[:, 2, 2] = 1
    path = folder / f"{views}x{rows}x{columns}.npy"
    counts = np.lib.format.open_memmap(path, "w+", np.uint16, shape)

    def expose(view: int) -> None:
        points, rays = (
            per_ray(each[view : view + 1], rows, columns) for each in (origins, directions)
        )
        mean = PHOTONS * np.exp(-_line_integrals(points, rays, columns)[0])
        counts[view] = np.rint(mean + np.sqrt(mean) * noise(mean.shape, seed=view))

    on_threads(expose, range(views), worth_it=True)
    counts.flush()
    return Subject(load_scan(path, **known), geometry, counts)


def _line_integrals(points: list[Array], rays: list[Array], width: int) -> Array:
    length = sum(ray**2 for ray in rays)
    total = np.zeros(points[0].shape)
    for *middle, radius, value in _SPHERES * width:
        away = [point - at for point, at in zip(points, middle, strict=True)]
        along = sum(part * ray for part, ray in zip(away, rays, strict=True))
        missed = sum(part**2 for part in away) - along**2 / length
        total += 2 * value / width**2 * np.sqrt(np.maximum(radius**2 - missed, 0))
    return total
