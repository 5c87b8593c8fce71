"""How long does the default take beside our own FBP, for each kind of beam?"""

from __future__ import annotations

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import abba
from measure import against, row, seconds, start, table, views
from simulations.quality_problems import error

SLICES = 32  # of a stack
PARALLEL = abba.ParallelBeam(views(1500), 2000)


def fan(size: int, count: int) -> abba.FanBeam:
    return abba.FanBeam(views(count, 360), size, source_origin=2.5 * size)


def cone(size: int, count: int, half_angle: float = 10) -> abba.ConeBeam:
    distance = size / 2 / np.tan(np.deg2rad(half_angle))
    return abba.ConeBeam(views(count, 360), (size, size), source_origin=distance)


def scan(geometry: abba.Geometry, slices: int = SLICES) -> Any:
    """The sinograms of a Shepp-Logan phantom, with 1% noise."""
    exact = abba.shepp_logan_sinogram(geometry).astype(np.float32)
    return noisy(exact if geometry.ndim == 3 else exact[:, None].repeat(slices, axis=1))


def noisy(data: Any) -> Any:
    random, deviation = np.random.default_rng(0), 0.01 * np.sqrt(np.mean(data[::7] ** 2))
    for view in data:
        view += deviation * random.standard_normal(view.shape, np.float32)
    return data


def beside_fbp(
    name: str, geometry: abba.Geometry, target: float, data: Any = None, rounds: int = 2
) -> None:
    solve, steps = partial(abba.reconstruct, scan(geometry) if data is None else data, geometry), []
    default, fbp = seconds(
        lambda: steps.append(np.max(solve().iterations)),
        partial(solve, method="fbp"),
        rounds=rounds,
    )
    row(name, steps[0], f"{default:.1f}", f"{fbp:.1f}", *against(default / fbp, "≤", target))


def default() -> None:
    table("The default over FBP", "Scan", "Steps", "Seconds", "FBP's", "Ratio", "Target")
    beside_fbp("Parallel, 32 × 2000² × 1500", PARALLEL, 3)
    beside_fbp("Fan, 32 × 640² × 1000", fan(640, 1000), 4)
    beside_fbp("Cone, 224³ × 360, 5°", cone(224, 360, 5), 4)
    beside_fbp("Cone, 224³ × 360, 10°", cone(224, 360), 4)


def fans() -> None:
    table("A fan of 1900² × 3000 over a parallel beam of 1500 views", "Slices", "Ratio", "Target")
    geometries = fan(1900, 3000), abba.ParallelBeam(views(1500), 1900)
    for slices in (1, 16):
        tasks = (partial(abba.reconstruct, scan(each, slices), each) for each in geometries)
        ours, parallel = seconds(*tasks, rounds=2)
        row(slices, *against(ours / parallel, "≤", 3))


def beside_direct(geometry: abba.Geometry, engine: str) -> None:
    exact = abba.shepp_logan_sinogram(geometry).astype(np.float32)
    data, images = noisy(exact.copy()), {}
    truth = abba.shepp_logan(geometry.image_shape, oversample=2 if geometry.ndim == 2 else 1)

    def run(name: str) -> None:
        images[name] = abba.reconstruct(data, geometry, method="fbp", engine=name).x

    fast, direct = seconds(partial(run, engine), partial(run, "native"), rounds=3)
    size = geometry.image_shape[0]
    parts = [slice(None)]
    if geometry.ndim == 3:  # the bottom and the top of the phantom
        parts += [slice(size // 8, size // 4), slice(-size // 4, -size // 8)]
    ratios = [
        error(images[engine][part], truth[part]) / error(images["native"][part], truth[part])
        for part in parts
    ]
    sharp = [error(abba.fbp(exact, geometry, engine=name), truth) for name in (engine, "native")]
    name = f"{engine}, {size} across, {len(data)} views"
    errors = ", ".join(f"{r:.3f}" for r in ratios), f"{sharp[0] / sharp[1]:.3f}"
    row(name, f"{fast:.2f}", f"{fast / direct:.2f}", *errors)


def engines() -> None:
    errors = "Error", "With no window or noise"
    table("FBP over that of the direct kernels", "Engine", "Seconds", "Time", *errors)
    beside_direct(fan(640, 1000), "fourier")
    beside_direct(fan(1900, 3000), "fourier")
    beside_direct(cone(224, 360), "tiled")


def high_up() -> None:
    """The rows and slices near one end of 768³ × 1200, where the cone is widest."""
    table("Tiled FDK's error over the direct one's, 768³ × 1200", "Window", "Ratio", "Target")
    vectors = cone(768, 1200).vectors.copy()
    vectors[:, 5] += 300
    shapes = {"detectors": (168, 768), "image_shape": (40, 768, 768), "image_center": (296, 0, 0)}
    geometry = abba.Geometry(vectors, divergent=True, **shapes)
    bumps = 1 + np.sin(np.linspace(0, np.pi, 40)) ** 2
    truth = (bumps[:, None, None] * abba.shepp_logan(768, oversample=2)).astype(np.float32)
    data = abba.projectors(geometry)[0] @ truth
    for window, b in (("ram-lak", data), ("hann", noisy(data.copy()))):
        tiled, direct = (
            error(abba.fbp(b, geometry, window, engine=engine)[8:-8], truth[8:-8])
            for engine in ("tiled", "native")
        )
        row(window, *against(tiled / direct, "≤", 1.03))


def with_stripes(path: Path) -> Any:
    """Writes counts with gain errors of 1% and a few bad columns. Returns the true attenuation."""
    random, exact = np.random.default_rng(0), abba.shepp_logan_sinogram(PARALLEL)
    gains = random.normal(1, 0.01, (SLICES, 2000)) - 0.2 * (np.arange(2000) % 450 == 300)
    counts = np.stack([random.poisson(5000 * gains * np.exp(-b)) for b in exact / exact.max()])
    with h5py.File(path, "w") as file:
        file["exchange/data"] = counts.astype(np.uint16)
        file["exchange/data_white"] = np.full((4, SLICES, 2000), 5000, np.uint16)
        file["exchange/theta"] = np.rad2deg(PARALLEL.angles)
    return -np.log(counts / (5000 * gains), dtype=np.float32)


def files() -> None:
    table("FBP of 32 × 2000² × 1500", "File to file", "Loading", "In memory", "Ratio", "Target")
    with tempfile.TemporaryDirectory() as folder:
        data = with_stripes(path := Path(folder) / "scan.h5")
        on_disk, loading, in_memory = seconds(
            partial(
                abba.reconstruct_file, path, path.with_suffix(".tif"), method="fbp", force=True
            ),
            partial(abba.load_scan, path),
            partial(abba.reconstruct, data, PARALLEL, method="fbp"),
            rounds=2,
        )
    times = (f"{each:.1f} s" for each in (on_disk, loading, in_memory))
    row(*times, *against(on_disk / in_memory, "≤", 1.3))


def large() -> None:
    """All views are the first one, as the phantom's would take minutes. Time does not mind."""
    table("The default over FBP", "Scan", "Steps", "Seconds", "FBP's", "Ratio", "Target")
    geometry = cone(512, 800)
    view = abba.shepp_logan_sinogram(geometry.replace(angles=[0.0])).astype(np.float32)
    beside_fbp("Cone, 512³ × 800, 10°", geometry, 4, noisy(view.repeat(800, axis=0)), rounds=1)


if __name__ == "__main__":
    start()
    for part in (default, fans, engines, high_up, files, large):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
