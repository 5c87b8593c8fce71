"""What does the denoiser gain over FBP and other denoisers, and what does it cost?

Its argument DATA is the folder that holds the measured scans and the folder volumes. BM4D is run if
it is installed; its licence is not free.
"""

from __future__ import annotations

import cProfile
import importlib.util
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import abba
from abba._decide.image.planning import with_strengths
from abba._reconstruct.denoising.levels import LevelMap
from abba._reconstruct.running.denoised import SlabDenoiser
from measure import against, row, seconds, start, table, views
from simulations.denoising_problems import INSIDE, N, Scan, error, measured_slice, objects

EXPOSURES = ((200, 2e3), (200, 2e4), (50, 2e4))  # views and photons
MEASURED = {"tooth": (0, 1), "gel": (0, 8, 16), "imat": (0,), "pin": (70,)}


def with_gaussian(scan: Scan, b: Any) -> float:
    """The least error of FBP with any window and any 3D Gaussian."""
    images = [abba.fbp(b, scan.geometry, window) for window in ("ram-lak", "cosine", "hann")]
    widths = [(z, xy, xy) for z in (0, 0.5, 0.7, 1, 1.4) for xy in (0, 0.5, 0.7, 1)]
    return min(error(ndimage.gaussian_filter(x, w), scan.truth) for x in images for w in widths)


def with_tv(scan: Scan, b: Any) -> float:
    """The least error of our TV, over five weights about the automatic one."""
    solve = partial(abba.reconstruct, b, scan.geometry, "tv", True)
    weight = float(np.median(solve().regparam))
    return min(error(solve(regparam=weight * 2**k).x, scan.truth) for k in (-1.5, -1, -0.5, 0, 0.5))


def with_bm4d(scan: Scan, b: Any) -> float:
    """BM4D's error on the image that our denoiser starts from, given its true noise spectrum."""
    import bm4d

    sharp = abba.reconstruct(b, scan.geometry, denoise=0)
    noise = sharp.x - abba.reconstruct(scan.clean, scan.geometry, regparam=sharp.regparam[0]).x
    power = ndimage.gaussian_filter(abs(np.fft.fftn(noise * INSIDE)) ** 2, 3, mode="wrap")
    return error(bm4d.bm4d(sharp.x, power / INSIDE.mean()), scan.truth)


def volumes(folder: Path) -> None:
    peers = {"FBP and Gaussian": with_gaussian, "TV": with_tv}
    if importlib.util.find_spec("bm4d"):
        peers["BM4D"] = with_bm4d
    table("Error over the best FBP's", "Object", "Views", "Photons", "Default", "Linear", *peers)
    real = {}
    for name, make in objects(folder / "volumes").items():
        for count, photons in EXPOSURES:
            scan = Scan.of(make(), count)
            b = scan.measured(photons)
            images = (abba.reconstruct(b, scan.geometry, denoise=d).x for d in ("auto", None))
            errors = [error(x, scan.truth) for x in images] + [f(scan, b) for f in peers.values()]
            ratios = np.array(errors) / error(scan.best_fbp(b), scan.truth)
            row(name, count, f"{photons:.0f}", *(f"{ratio:.2f}" for ratio in ratios))
            if name in ("bone", "cement"):
                real[name, count, photons] = ratios[0]
    table("Real structure", "What", "Measured", "Target")
    dense = [ratio for (_, count, _), ratio in real.items() if count == 200]
    row("Median, 200 views", *against(np.median(dense), "≤", 0.65, ""))
    row("Worst", *against(max(real.values()), "≤", 0.85, ""))


def awkward(folder: Path) -> None:
    names = ("bone", "cement", "fine texture")
    table("Error over the best FBP's", "Scan", *names)
    made = [objects(folder / "volumes")[name]() for name in names]

    def with_metal(volume: Any) -> Any:
        volume = volume / volume.max()
        volume[:, 40:46, 50:56] = volume[:, 80:85, 70:75] = 25
        return volume

    def unrelated(volume: Any) -> Any:
        return np.array([np.rot90(np.roll(x, 17 * z, 0), z) for z, x in enumerate(volume)])

    for title, make, noise in (
        ("Exact data", Scan.of, {"photons": 1e12}),
        ("100 photons", Scan.of, {"photons": 100}),
        ("Blurred noise", Scan.of, {"photons": 2e3, "blur": 0.7}),
        ("Fan beam", lambda v: Scan.of(v, 300, "fan"), {"photons": 5e3}),
        ("Cone beam, inner slices", lambda v: Scan.of(v, 300, "cone"), {"photons": 5e3}),
        ("20 views", lambda v: Scan.of(v, 20), {"photons": 2e4}),
        ("An attenuation of up to 5", lambda v: Scan.of(v, depth=5), {"photons": 2e4}),
        ("Metal pins", lambda v: Scan.of(with_metal(v), depth=6), {"photons": 2e4}),
        ("Unrelated rows", lambda v: Scan.of(unrelated(v)), {"photons": 5e3}),
        ("One slice", lambda v: Scan.of(v[:1]), {"photons": 5e3}),
    ):
        ratios = []
        for scan in map(make, made):
            b = scan.measured(**noise)
            part = slice(6, -6) if scan.geometry.ndim == 3 else slice(None)
            ours, fbp = abba.reconstruct(b, scan.geometry).x, scan.best_fbp(b, part)
            ratios.append(error(ours[part], scan.truth[part]) / error(fbp[part], scan.truth[part]))
        row(title, *(f"{ratio:.2f}" for ratio in ratios))


def slices(folder: Path) -> None:
    table("Single measured slices: error over the best FBP's", "Scan", "Default", "Linear")
    ratios = []
    for name, rows in MEASURED.items():
        both = [
            np.mean([measured_slice(folder / name, index, denoise=d) for index in rows])
            for d in ("auto", None)
        ]
        row(name, *(f"{ratio:.2f}" for ratio in both))
        ratios.append(both)
    row("Median", *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0)))


def features(_: Path) -> None:
    scan = Scan.of(np.ones((32, N, N)))
    b, A = scan.measured(2e3), abba.projectors(scan.geometry)[0]
    ways = {
        "Default": lambda data: abba.reconstruct(data, scan.geometry).x,
        "FBP (Hann)": lambda data: abba.fbp(data, scan.geometry, "hann"),
    }
    plain = [way(b) for way in ways.values()]
    noise = (plain[1] - scan.truth)[:, 30:-30, 30:-30].std()
    points, crack = np.zeros((2, *scan.truth.shape))
    points[8::15, 30:-29:17, 30:-29:17], crack[:, 30:-30, 63] = 1, 1
    shapes = {f"Grains, σ = {s}": ndimage.gaussian_filter(points, s) for s in (0.8, 1.2, 2)}
    shapes["A crack one pixel wide"] = -crack
    peaks = (1.5, 3, 8)
    table("Contrast kept by the default / by FBP", "Feature", *(f"{p} × noise" for p in peaks))
    for name, shape in shapes.items():
        cells = []
        for peak in peaks:
            feature = (peak * noise * shape / abs(shape).max()).astype("f4")
            data = b + np.stack([A @ x for x in feature], axis=1)
            changes = (way(data) - x for way, x in zip(ways.values(), plain, strict=True))
            kept = (np.sum(change * feature) / np.sum(feature**2) for change in changes)
            cells.append(" / ".join(f"{share:.0%}" for share in kept))
        row(name, *cells)
    left = (plain[0] - scan.truth)[:, 30:-30, 30:-30].std()
    row("The noise around them, over FBP's", f"{left / noise:.2f}", "", "")
    linear = abba.reconstruct(b, scan.geometry, denoise=None).x
    means = [x[:, 30:-30, 30:-30].mean() for x in (plain[0], linear)]
    row("Mean of a uniform region, over the linear image's", f"{means[0] / means[1]:.5f}", "", "")


def foam(_: Path) -> None:
    """Spherical pores with radii from 1 to 5 voxels, segmented at half the solid's value."""
    random, solid = np.random.default_rng(0), np.ones((32, N, N))
    z, y, x = np.ogrid[:32, :N, :N]
    for at, size in zip(
        random.uniform(0, solid.shape, (1500, 3)), random.uniform(1, 5, 1500), strict=True
    ):
        distance = np.sqrt((z - at[0]) ** 2 + (y - at[1]) ** 2 + (x - at[2]) ** 2)
        if solid[distance < size + 2].min() == 1:
            solid = np.minimum(solid, np.clip(distance - size + 0.5, 0, 1))
    scan = Scan.of(solid)
    half = np.median(scan.truth[:, INSIDE]) / 2
    table("A foam", "Photons", "Image", "Porosity", "Pores", "Median diameter", "Voxels wrong")
    for photons in (300, 3000):
        b = scan.measured(photons)
        images = {"truth": scan.truth, "best FBP": scan.best_fbp(b)}
        for name, image in (images | {"default": abba.reconstruct(b, scan.geometry).x}).items():
            pores = (image < half) & INSIDE
            sizes = np.bincount(ndimage.label(pores)[0].ravel())[1:]
            wrong = np.mean((pores != (scan.truth < half))[:, INSIDE])
            diameter = np.median(np.cbrt(6 * sizes / np.pi))
            row(
                photons,
                name,
                f"{pores[:, INSIDE].mean():.2%}",
                len(sizes),
                f"{diameter:.2f}",
                f"{wrong:.2%}",
            )


def figures(folder: Path) -> None:
    table("Stated over true", "Figure", "Least", "Median", "Greatest")
    found = []
    for make in objects(folder / "volumes").values():
        for count, photons in EXPOSURES:
            scan, region = Scan.of(make(), count), np.s_[16, 26:-26, 26:-26]
            b, again = scan.measured(photons), scan.measured(photons, seed=1)
            result, other = (abba.reconstruct(data, scan.geometry) for data in (b, again))
            by_fbp = abba.fbp(b - scan.clean, scan.geometry, "hann")[region].std()
            places, wires = range(34, 100, 14), np.zeros(scan.truth.shape, "f4")
            wires[np.ix_(range(32), places, places)] = np.sqrt(np.mean(scan.truth[region] ** 2))
            data = b + (abba.projectors(scan.geometry)[0] @ wires[0])[:, None]
            response = (abba.reconstruct(data, scan.geometry).x - result.x)[16]
            profile = np.mean([response[y, x - 5 : x + 6] for y in places for x in places], axis=0)
            fine = np.interp(np.arange(0, 10, 0.01), np.arange(11), profile)
            left = (result.x - other.x)[region].std() / np.sqrt(2)
            true = (left, by_fbp, 0.01 * np.sum(fine > profile[5] / 2))
            found.append(np.divide((result.noise, result.fbp_noise, result.resolution), true))
    for name, ratios in zip(("noise", "fbp_noise", "resolution"), np.transpose(found), strict=True):
        row(name, *(f"{value:.2f}" for value in np.percentile(ratios, [0, 50, 100])))


def speed(_: Path) -> None:
    geometry, rows = abba.ParallelBeam(views(1800), 2048), 32
    clean = abba.shepp_logan_sinogram(geometry).astype("f4")
    b = np.random.default_rng(0).standard_normal((1800, rows, 2048), "f4")
    b = clean[:, None] + 0.02 * clean.mean() * b
    default = partial(abba.reconstruct, b, geometry)
    fbp, whole = seconds(partial(abba.fbp, b, geometry, "hann"), default, rounds=2)

    profile = cProfile.Profile()
    profile.runcall(default)
    parts = [f.__code__ for f in (with_strengths, LevelMap.of, SlabDenoiser._denoised)]
    denoising = sum(entry.totaltime for entry in profile.getstats() if entry.code in parts)

    table("32 slices of 2048² × 1800 views", "What", "Seconds per slice", "Over FBP", "Target")
    row("FBP", f"{fbp / rows:.3f}", "", "")
    row("The default", f"{whole / rows:.3f}", f"{whole / fbp:.1f}×", "")
    ratio = against(denoising / fbp, "≤", 1.3)
    row("Its denoising and noise estimate", f"{denoising / rows:.3f}", *ratio)


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")
    for part in (volumes, awkward, slices, features, foam, figures, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
