"""What do priors, weights, coupled frames and a known outline gain, and at what cost?

Its argument DATA is the folder that holds the measured scans tooth, htc and gel, and the folder
volumes.
"""

from __future__ import annotations

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage
from skimage import restoration

import abba
from abba._operators.ramp import WINDOWS
from abba._phantoms import draw, integrate
from abba._pictures import save_images
from default_beside_peers import LARGE, pair, scan
from measure import PICTURES, against, row, seconds, start, table, views
from simulations import perforated
from simulations.quality_problems import HELD_OUT, TUNING, error
from simulations.sections import Section

TV: dict[str, Any] = {"prior": "tv", "nonneg": True}


def non_local_means(image: Any, sigma: float) -> Any:
    return restoration.denoise_nl_means(image, 5, 6, 0.8 * sigma, sigma=sigma)


def wavelets(image: Any, sigma: float) -> Any:
    return restoration.denoise_wavelet(image, sigma, "db2", rescale_sigma=False)


def speed(_: Path) -> None:
    table("TV and non-negativity, the whole call", "Scan", "Steps", "Seconds", "Pairs", "Target")
    fan = abba.FanBeam(views(1000, 360), 640, source_origin=1500.0, origin_detector=500.0)
    for name, geometry, target in (
        ("Fan, 640² × 1000", fan, 14),
        ("Parallel, 2048² × 1800", LARGE, 4),
    ):
        solve, steps = partial(abba.reconstruct, scan(geometry), geometry, **TV), []
        direct, ours = seconds(
            pair(geometry), lambda f=solve, s=steps: s.append(f().iterations), rounds=2
        )
        row(name, steps[0], f"{ours:.2f}", *against(ours / direct, "≤", target, ""))


def quality(_: Path) -> None:
    table("Against reweighting by AB-GMRES", "What", "Median", "Target", "Worst", "Target")
    errors, distances, plain = [], [], []
    for case in TUNING + HELD_OUT:
        geometry, b, x = case.build()
        solve = partial(abba.reconstruct, b, geometry)
        slow = solve(**TV, method="ab")
        errors.append(error(solve(**TV).x, x) / error(slow.x, x))
        distances.append(abba.rre(solve(**TV, regparam=slow.regparam).x, slow.x))
        plain.append(error(solve(nonneg=True).x, x) / error(solve(nonneg=True, method="ab").x, x))
    row(
        "TV's error",
        *against(np.median(errors), "≤", 1.03, ""),
        *against(max(errors), "≤", 1.12, ""),
    )
    for name, values in (
        ("Its distance at the same weight", distances),
        ("Error of nonneg", plain),
    ):
        row(name, f"{np.median(values):.3f}", "", f"{max(values):.3f}", "")


def denoisers(_: Path) -> None:
    table("Error over the linear image's, on every third problem", "Prior", "Median", "Worst")
    problems = [case.build() for case in (TUNING + HELD_OUT)[::3]]
    for name, prior in (("TV", "tv"), ("Non-local means", non_local_means), ("Wavelets", wavelets)):
        ratios = [
            error(abba.reconstruct(b, geometry, prior).x, x)
            / error(abba.reconstruct(b, geometry, denoise=None).x, x)
            for geometry, b, x in problems
        ]
        row(name, f"{np.median(ratios):.2f}", f"{max(ratios):.2f}")


def weights(_: Path) -> None:
    table("TV weighted by counts over unweighted", "Object", "Most attenuation", "Error", "Target")
    geometry = abba.ParallelBeam(views(300), 192)
    body = [[0.012, 0.85, 0.7, 1, 0, 0, 0, 10], [0.004, 0.2, 0.12, 1, 0, 0.35, 0, 30]]
    for name, density, metal, photons in (
        ("Two metal pins", 1, 0.22, 2e4),
        ("The same, with a tenth of the photons", 1, 0.22, 2e3),
        ("Denser pins", 1, 0.3, 2e4),
        ("No pins", 1, 0, 2e4),
        ("No pins, thicker", 2.5, 0, 2e4),
    ):
        pins = np.array([[1, 0.07, 0.07, 1, x, -0.1, 0, 0] for x in (-0.35, 0.35)])
        parts = np.vstack(
            [body * np.append(density, np.ones(7)), pins * np.append(metal, np.ones(7))]
        )
        clean, truth = integrate(parts, geometry), draw(parts, geometry.image_shape, 3)
        counts = np.random.default_rng(0).poisson(photons * np.exp(-clean))
        b = -np.log(np.maximum(counts, 0.5) / photons).astype(np.float32)
        beside = (truth > 0) & (draw(pins * [1, 1.6, 1.6, 1, 1, 1, 1, 1], truth.shape, 1) == 0)
        weighted, plain = (
            abba.rre(abba.reconstruct(b, geometry, **TV, weights=w).x[beside], truth[beside])
            for w in (counts, None)
        )
        cells = (
            against(weighted / plain, "≤", 0.65, "") if metal else (f"{weighted / plain:.2f}", "")
        )
        row(name, f"{clean.max():.1f}", *cells)


def changing(frames: int = 24) -> tuple[list[Any], list[abba.Geometry], Any]:
    """A body with a moving and a growing inclusion, from 12 interlaced views in each frame."""
    sinograms, geometries, truths = [], [], []
    for frame, t in enumerate(np.linspace(0, 1, frames)):
        parts = np.array(
            [
                [1, 0.8, 0.7, 1, 0, 0, 0, 15],
                [-0.6, 0.15, 0.1, 1, -0.3 + 0.25 * t, 0.3, 0, 40],
                [0.5, 0.1 + 0.1 * t, 0.12, 1, 0.3, -0.2, 0, 0],
                *([0.5, 0.04, 0.04, 1, -0.5 + 0.13 * k, -0.3, 0, 0] for k in range(4)),
            ]
        )
        geometries.append(abba.ParallelBeam(views(12) + frame * 0.618 % 1 * np.pi / 12, 128))
        sinograms.append(abba.add_noise(integrate(parts, geometries[-1]), 0.01, seed=frame))
        truths.append(draw(parts, (128, 128), 3))
    return sinograms, geometries, np.array(truths)


def series(folder: Path) -> None:
    table("Time series, with TV", "What", "Frame by frame", "Coupled", "Ratio", "Target")

    def both(sinograms: list[Any], geometries: list[Any]) -> tuple[Any, Any]:
        apart = [
            abba.reconstruct(*each, **TV).x for each in zip(sinograms, geometries, strict=True)
        ]
        return np.array(apart), abba.reconstruct_series(sinograms, geometries, **TV).x

    *problem, truth = changing()
    apart, coupled = (np.mean([*map(error, x, truth)]) for x in both(*problem))
    cells = against(coupled / apart, "≤", 0.75, "")
    row("Simulated, 12 views a frame: error", f"{apart:.3f}", f"{coupled:.3f}", *cells)

    gel = abba.load_scan(folder / "gel")
    frames, A = gel.sinogram.swapaxes(0, 1), abba.projectors(gel.geometry)[0]
    used = np.arange(len(gel.angles)) % 6 == np.arange(len(frames))[:, None] % 6
    images = both(
        [b[some] for b, some in zip(frames, used, strict=True)],
        [gel.geometry.replace(angles=gel.angles[some]) for some in used],
    )
    apart, coupled = (abba.rre(np.array([A @ f for f in x])[~used], frames[~used]) for x in images)
    row(
        "Gel, every sixth view: misfit on the rest",
        f"{apart:.1%}",
        f"{coupled:.1%}",
        f"{coupled / apart:.2f}",
        "",
    )
    shown = {
        "12 views, frame by frame": images[0][9],
        "12 views, coupled": images[1][9],
        "all 72 views": abba.reconstruct(frames[9], gel.geometry, **TV).x,
    }
    save_images(PICTURES / "gel.png", shown, "The gel, frame 9 of 17, with total variation")


def measured(folder: Path) -> None:
    table(
        "Misfit on the views left out",
        "Scan",
        "FBP at its best",
        "Default",
        "TV",
        "Non-local means",
    )
    for name, rows, step, part in (("tooth", 1, 4, np.s_[180:500, 175:495]), ("htc", 0, 2, ...)):
        whole = abba.load_scan(folder / name, rows=rows)
        used = np.arange(len(whole.angles)) % step == 0
        geometry, b = whole.geometry.replace(angles=whole.angles[used]), whole.sinogram
        A = abba.projectors(whole.geometry.replace(angles=whole.angles[~used]))[0]

        def misfit(x: Any, A: Any = A, rest: Any = b[~used]) -> float:
            return abba.rre(A @ x, rest)

        default = abba.reconstruct(b[used], geometry).x
        # The default leaves zeros where the scan shows no object. FBP may have them too.
        fbps = [abba.fbp(b[used], geometry, window) for window in WINDOWS]
        fbps += [image * (default != 0) for image in fbps]
        images = {
            "FBP at its best": min(fbps, key=misfit),
            "the default": default,
            "TV and non-negative": abba.reconstruct(b[used], geometry, **TV).x,
            "non-local means": abba.reconstruct(b[used], geometry, non_local_means, True).x,
        }
        row(f"{name}, {used.sum()} views", *(f"{misfit(x):.1%}" for x in images.values()))
        images = {title: x[part] for title, x in images.items()}
        save_images(PICTURES / f"{name}.png", images, f"{name}, from {used.sum()} views")


def constraints(data: Path) -> None:
    columns = "Default, cut afterwards", "TV, cut afterwards", "Held in each step", "Over the first"
    table("A known disc and bounds; the error", "Object", "Degrees", "Views", *columns)
    size, objects = 160, {}
    for holes in (10, 25):
        objects[f"{holes} holes"] = perforated.disc_with_holes(100 + holes, size, holes)
    for name in ("bone", "cement"):
        plane = tifffile.imread(data / "volumes" / f"{name}.tif")[90].astype(np.float32)
        fine = ndimage.zoom(plane / plane.max(), 2 * size / len(plane), order=1)
        objects[name] = fine * (perforated.radii(2 * size) < perforated.RADIUS)
    inside = perforated.radii(size) < perforated.RADIUS + 0.7 / size
    known = {"support": f"disc:{2 * perforated.RADIUS * size}", "bounds": (0, 1)}
    for name, fine in objects.items():
        for degrees, count in ((70, 70), (120, 120), (180, 180)):
            b, geometry, truth = perforated.scan_of(fine, degrees, count)
            images = (abba.reconstruct(b, geometry, **each).x for each in ({}, TV, known))
            errors = [abba.rre(inside * np.clip(x, 0, 1), truth) for x in images]
            ratio = f"{errors[2] / errors[0]:.2f}"
            row(name, degrees, count, *(f"{each:.3f}" for each in errors), ratio)


def sections(_: Path) -> None:
    title = "Flat sections; the median and the least correlation with the truth, of six"
    table(title, "Section", "Without --thickness", "FBP", "The default")
    for name, kind in {
        "With beads": {},
        "Without beads": {"beads": 0},
        "With beads and jitter, aligned": {"jitter": 2},
        "Without beads, with jitter, aligned": {"beads": 0, "jitter": 2},
    }.items():
        correlations = []
        for seed in range(100, 106):
            section = Section(seed, 40, (48, 160), step=2, **kind)
            with tempfile.TemporaryDirectory() as folder:
                path = section.save(Path(folder) / "a.npz")
                square = abba.load_scan(path, align="jitter" in kind)
                flat = square.replace(thickness=40)
                images = [
                    abba.reconstruct(square).x[:, 60:100],
                    *(abba.reconstruct(flat, method=each).x for each in ("fbp", "auto")),
                ]
            correlations.append(
                [np.corrcoef(x.ravel(), section.truth().ravel())[0, 1] for x in images]
            )
        row(
            name,
            *(f"{np.median(each):.2f}, {min(each):.2f}" for each in np.transpose(correlations)),
        )


if __name__ == "__main__":
    start()
    for part in (speed, quality, denoisers, weights, series, measured, constraints, sections):
        if part.__name__ in sys.argv or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
