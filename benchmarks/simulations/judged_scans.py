"""Simulated and measured scans, each with a measure of an image's error inside the object.

A measured scan gives every so many of its views. The FBP of its other views is the reference, and
the noise of that reference is taken off the error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import abba
from simulations.denoising_problems import INSIDE, N, Scan, objects, radius

CYLINDER = {
    "source_origin": 308.7,
    "origin_detector": 149.0,
    "pixel_size": 0.37026,
    "center_row": 64.5,
    "center": 176.5,
    "roll": 0,
}
MEASURED = {
    "cylinder": ("cylinder/cylinder.npz", {"rows": "8:36", **CYLINDER}),
    "cell": ("cell", {"rows": "54:86"}),
    "pin": ("pin", {"rows": "62:86"}),
    "tooth": ("tooth", {}),
    "imat": ("imat", {}),
}
FEW_VIEWS = ((20, 180), (50, 180), (100, 180), (100, 120))  # views, and their arc in degrees
WIDTHS = (0, 0.5, 0.7, 1, 1.4, 2, 3)  # of the Gaussians that FBP is given, in voxels
_ROWS = 16  # of a simulated object


@dataclass(frozen=True)
class Judged:
    name: str
    data: Any
    geometry: abba.Geometry
    reference: Any
    inside: Any  # the voxels that count
    floor: float = 0.0  # the mean squared noise of the reference

    def error(self, image: Any) -> float:
        """The root of the mean squared error inside the object."""
        squared = np.mean(np.square(image - self.reference, dtype=float)[self.inside])
        return float(np.sqrt(max(squared - self.floor, 0)))

    def best_gaussian(self) -> float:
        """The least error of FBP with any 3D Gaussian."""
        sharp = abba.fbp(self.data, self.geometry)
        return min(self.error(ndimage.gaussian_filter(sharp, width)) for width in WIDTHS)


def machined_part() -> Any:
    """A block of one metal with bores, a slot and a denser insert."""
    z, y, x = np.ogrid[:32, -N // 2 : N // 2, -N // 2 : N // 2]
    part = 1.0 * ((abs(x) < 42) & (abs(y) < 34) & (z >= 0))
    for across, along, size in ((-22, -14, 9), (20, 16, 6), (0, 20, 3), (26, -18, 2)):
        part *= np.hypot(x - across - z / 8, y - along) > size
    part *= (abs(y - 2 - x / 5) > 2) | (x < 10)
    part *= np.sqrt((x + 20) ** 2 + (y - 16) ** 2 + (z - 8) ** 2) > 5
    return ndimage.gaussian_filter(part + (np.hypot(x - 2, y + 16) < 7), 0.5)


def volumes(folder: Path) -> dict[str, Any]:
    """The objects of the simulations, by their names. One is coarser than its pixels."""
    made = {name: make() for name, make in objects(folder / "volumes").items()}
    coarse = ndimage.zoom(made["bone"][:12, :43, :43].astype("f4"), 3, order=3)[:32, :N, :N]
    return made | {"machined part": machined_part(), "coarse bone": coarse}


def simulated(
    name: str, volume: Any, views: int, arc: float = 180, photons: float = 2e4, blur: float = 0
) -> Judged:
    """A parallel scan of the volume's first slices, with these views over this arc."""
    whole = Scan.of(volume[:_ROWS], round(views * 180 / arc))
    geometry = whole.geometry.replace(angles=whole.geometry.angles[:views])
    data = whole.measured(photons, blur=blur)[:views]
    title = f"{name}, {views} views" + f" over {arc}°" * (arc != 180) + ", blurred" * (blur > 0)
    return Judged(title, data, geometry, whole.truth, np.broadcast_to(INSIDE, whole.truth.shape))


def simulated_with_few_views(folder: Path) -> Iterator[Judged]:
    """Each object from each number of views, and two of them through a detector that blurs."""
    made = volumes(folder)
    for name, volume in made.items():
        yield from (simulated(name, volume, *views) for views in FEW_VIEWS)
    for name in ("coarse bone", "machined part"):
        yield simulated(name, made[name], 50, photons=1e3, blur=0.8)


def some_views(data: Any, geometry: Any, views: Any) -> tuple[Any, abba.Geometry]:
    """The data and the geometry of these views."""
    kept = "angles" if hasattr(geometry, "angles") else "vectors"
    some = geometry.replace(**{kept: getattr(geometry, kept)[views]})
    return np.ascontiguousarray(data[views]), some


def measured(folder: Path, name: str, every: int) -> Judged:
    """Every so many views of one of the `MEASURED` scans."""
    path, options = MEASURED[name]
    scan = abba.load_scan(folder / path, **options)
    data, used = np.asarray(scan.sinogram), np.arange(len(scan.angles)) % every == 0
    reference = abba.fbp(*some_views(data, scan.geometry, ~used))
    noise = abba.fbp(*some_views(_noise_of(data), scan.geometry, ~used))
    inside = _inside(reference, scan.geometry.ndim == 3)
    few = some_views(data, scan.geometry, used)
    floor = float(np.mean(noise[inside] ** 2))
    return Judged(f"{name}, {used.sum()} views", *few, reference, inside, floor)


def _noise_of(data: Any) -> Any:
    """Noise like the scan's own: the fourth differences of its views, each with a random sign."""
    differences = np.diff(data, 4, axis=0) / np.sqrt(70)
    differences = np.pad(differences, [(2, 2)] + [(0, 0)] * (data.ndim - 1), "reflect")
    return (differences.T * np.random.default_rng(0).choice([-1, 1], len(data))).T.astype("f4")


def _inside(reference: Any, is_cone: bool) -> Any:
    """The object, in the middle half of the slices if there are many."""
    stack = reference.reshape(-1, *reference.shape[-2:])
    count, size, _ = stack.shape
    inside = np.zeros(stack.shape, bool)
    middle = slice(count // 4, count - count // 4)
    if is_cone:  # a rig stands beside the cylinder
        inside[middle] = radius(size) < 0.295 * size
    else:
        outline = ndimage.gaussian_filter(stack[middle].mean(axis=0), 3)
        solid = ndimage.binary_fill_holes(outline > 0.2 * np.percentile(outline, 99))
        inside[middle] = solid & (radius(size) < 0.45 * size)
    return inside.reshape(reference.shape)
