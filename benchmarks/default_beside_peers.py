"""How long does the default take beside other programs, and with few views?"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import abba
from measure import (
    THREADS,
    added_megabytes,
    against,
    in_new_process,
    row,
    seconds,
    start,
    table,
    views,
)
from simulations.quality_problems import error

LARGE = abba.ParallelBeam(views(1800), 2048)


def scan(geometry: abba.Geometry, noise: float = 0.01) -> Any:
    return abba.add_noise(abba.shepp_logan_sinogram(geometry), noise).astype(np.float32)


def pair(geometry: abba.Geometry, engine: str = "native") -> Callable[[], Any]:
    A, B = abba.projectors(geometry, engine=engine)
    image = np.ones(geometry.image_shape, np.float32)
    return lambda: B @ (A @ image)


def cases() -> None:
    table("The whole call, with no trials", "Scan", "Steps", "Seconds", "Direct pairs", "Target")
    fan = abba.FanBeam(views(1000, 360), 640, source_origin=1500.0, origin_detector=500.0)
    cone = abba.ConeBeam(views(240, 360), (160, 160), source_origin=600.0, origin_detector=300.0)
    for name, geometry, target in (
        ("Parallel, 2048² × 1800", LARGE, 1),
        ("Fan, 640² × 1000", fan, 8),
        ("Cone, 160³ × 240", cone, 10),
        ("Parallel, 1024² × 20", abba.ParallelBeam(views(20), 1024), 16),
        ("Parallel, 1024² × 60", abba.ParallelBeam(views(60), 1024), 16),
        ("Fan, 1024² × 50", abba.FanBeam(views(50, 360), 1024, source_origin=3000.0), 16),
        ("Parallel, 1024² × 400 over 120°", abba.ParallelBeam(views(400, 120), 1024), 16),
        (
            "Fan, 1024² × 240 over 120°",
            abba.FanBeam(views(240, 120), 1024, source_origin=3000.0),
            16,
        ),
        ("Parallel, 1024² × 60 over 120°", abba.ParallelBeam(views(60, 120), 1024), 16),
    ):
        solve = partial(abba.reconstruct, scan(geometry), geometry, denoise=1)
        direct, ours = seconds(pair(geometry), solve, rounds=3)
        row(name, solve().iterations, f"{ours:.2f}", *against(ours / direct, "≤", target, ""))


def _solve_megabytes() -> float:
    return added_megabytes(partial(abba.reconstruct, scan(LARGE), LARGE))


def large() -> None:
    table("2048² × 1800 views", "What", "Measured", "Target")
    direct, fourier = seconds(pair(LARGE), pair(LARGE, "fourier"), rounds=4)
    row(
        f"The Fourier pair, against the direct one's {direct:.1f} s",
        *against(direct / fourier, "≥", 10),
    )
    image = abba.shepp_logan(2048).astype(np.float32)
    (A, B), (Af, Bf) = (abba.projectors(LARGE, engine=name) for name in ("native", "fourier"))
    data = A @ image
    difference = max(abba.rre(Af @ image, data), abba.rre(Bf @ data, B @ data))
    row("Their difference", *against(100 * difference, "≤", 0.5, "%"))
    row("Memory added by one slice", *against(in_new_process(_solve_megabytes), "≤", 500, " MB"))

    wide = scan(LARGE.replace(image_shape=3600))
    fits, exceeds = seconds(
        *(partial(abba.reconstruct, b, LARGE) for b in (scan(LARGE), wide)), rounds=3
    )
    row(
        "An object wider than the detector, against one that fits",
        *against(exceeds / fits, "≤", 1.5),
    )


def stack() -> None:
    """It has flicker, gain errors and stray hits."""
    table("A stack of 2048² × 1800 views", "What", "Measured", "Target")
    rows, data, random = 32, scan(LARGE, 0), np.random.default_rng(0)
    beam = 5000 * (1 + 0.02 * random.standard_normal((1800, 1, 1)))
    beam = beam * (1 + 0.01 * random.standard_normal((rows, 2048)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.h5"
        with h5py.File(path, "w") as file:
            counts = random.poisson(beam * np.exp(-data / data.max())[:, None])
            counts[random.random(counts.shape) < 1e-5] = 65535
            file["exchange/data"] = counts.astype(np.uint16)
            file["exchange/data_white"] = np.full((4, rows, 2048), 5000, np.uint16)
            file["exchange/theta"] = np.rad2deg(LARGE.angles)

        def run(correct: bool) -> None:
            scan = abba.load_scan(path, correct=correct)
            abba.reconstruct_file(scan, path.with_suffix(".tif"), force=True, denoise=None)

        direct, stack, bare = seconds(
            pair(LARGE), partial(run, True), partial(run, False), rounds=2
        )
    row(
        "The stack with diagnosis and corrections, against without",
        *against(stack / bare, "≤", 1.3),
    )
    row(
        f"Direct pairs per slice of {rows}, file to file",
        *against(stack / rows / direct, "≤", 0.75, ""),
    )


def peers() -> None:
    from algotom.rec import reconstruction as algotom

    data, truth = scan(LARGE), abba.shepp_logan(2048, oversample=2)
    shared = {"angles": LARGE.angles, "apply_log": False, "ncore": THREADS}
    ways: dict[str, Callable[[], Any]] = {
        "abba's default": lambda: abba.reconstruct(data, LARGE).x,
        "abba's FBP, Hann window": lambda: abba.fbp(data, LARGE, "hann"),
        "algotom's FBP, Hann window": lambda: algotom.fbp_reconstruction(
            data, 1023.5, gpu=False, **shared
        ),
        "algotom's direct Fourier method, Hann window": lambda: algotom.dfi_reconstruction(
            data, 1023.5, **shared
        ),
    }
    table("One slice of 2048² × 1800 views with 1% noise", "Method", "Seconds", "Error")
    for (name, way), time in zip(ways.items(), seconds(*ways.values(), rounds=2), strict=True):
        image = way()
        least = min(error(image[::step], truth) for step in (1, -1))  # peers may flip y
        row(name, f"{time:.2f}", f"{least:.3f}")


def finufft() -> None:
    """The non-uniform FFTs of one pair, without the views' own FFTs."""
    import finufft as peer

    from abba._operators.spectrum import Radial

    steps = np.stack([np.cos(LARGE.angles), np.sin(LARGE.angles)], axis=1) / 2500
    radial, image = Radial((2048, 2048), steps, 1250), np.ones((2048, 2048), np.float32)
    points = (2 * np.pi * steps.T[..., None] * np.arange(1250)).reshape(2, -1).astype(np.float32)
    plans = [
        peer.Plan(kind, image.shape, eps=1e-3, dtype="complex64", upsampfac=1.25, nthreads=THREADS)
        for kind in (2, 1)
    ]
    for plan in plans:
        plan.setpts(*points)
    ours, theirs = seconds(
        lambda: radial.superpose(radial.transform(image)),
        lambda: plans[1].execute(plans[0].execute(image.astype(np.complex64))),
    )
    table("Gridding both ways, 2048² × 1800 views", "Ours", "FINUFFT", "Ratio")
    row(f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}×")


if __name__ == "__main__":
    start()
    for part in (cases, large, stack, peers, finufft):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
