"""How long does a program wait for a preview, and for a cancel to take effect?"""

from __future__ import annotations

import itertools
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import abba
from measure import against, row, seconds, start, table, views
from simulations import spheres

COLUMNS, VIEWS, ROWS, PHOTONS = 2048, 1800, 48, 20_000
MOMENTS = 8  # at which each piece of work is cancelled


def saved(path: Path, attenuation: Any, arc: float) -> Path:
    """Save the attenuation as noisy counts with a flat, in the DataExchange layout."""
    random = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", attenuation.shape, "u2")
        for index, view in enumerate(attenuation):
            mean = PHOTONS * np.exp(-view)
            data[index] = mean + np.sqrt(mean) * random.standard_normal(view.shape, np.float32)
        file["exchange/data_white"] = np.full((1, *attenuation.shape[1:]), PHOTONS, "u2")
        file["exchange/theta"] = np.rad2deg(views(len(attenuation), arc))
    return path


def stack(folder: Path, wide: bool = False) -> Path:
    """A Shepp-Logan phantom in every row. A `wide` one passes both edges of the detector."""
    margin = COLUMNS // 4 if wide else 0
    geometry = abba.ParallelBeam(views(VIEWS), COLUMNS + 2 * margin)
    sinogram = abba.shepp_logan_sinogram(geometry)[:, None, margin : margin + COLUMNS]
    rows = np.broadcast_to(1.5 * sinogram / sinogram.max(), (VIEWS, ROWS, COLUMNS))
    return saved(folder / f"stack-{wide}.h5", rows, 180)


def cone(folder: Path) -> abba.Scan:
    balls = spheres.porous(0, 150, 0.005)
    frames = spheres.frames(balls, np.arange(480) * 0.75, (384, 384), 2000, fine=1)
    return abba.load_scan(saved(folder / "cone.h5", frames, 360), source_origin=2000, pixel_size=1)


def previews(folder: Path) -> None:
    columns = "Seconds", "Bare FBP's", "Ratio", "Target"
    table(f"One slice of {COLUMNS}² from {VIEWS} views", "Preview", *columns)
    for name, wide in (("FBP at a new centre", False), ("The same, of a wide object", True)):
        scan = abba.load_scan(stack(folder, wide))
        sinogram = scan.replace(rows=ROWS // 2).sinogram
        bare = partial(abba.fbp, sinogram, scan.geometry)
        own, peer = seconds(partial(at_a_new_center, scan, itertools.count(1)), bare)
        row(name, f"{own:.2f}", f"{peer:.2f}", *against(own / peer, "≤", 3))

    table("The default", "Scan", "Slices", "First preview, s", "Another slice", "All slices")
    for name, scan in (("Stack", abba.load_scan(stack(folder))), ("Cone", cone(folder))):
        slices = scan.shape[1]
        tasks = [partial(abba.preview, scan, slices // part) for part in (2, 3)]
        times = seconds(*tasks, partial(abba.reconstruct, scan), rounds=1)
        row(name, slices, *(f"{each:.1f}" for each in times))


def at_a_new_center(scan: abba.Scan, calls: itertools.count[int]) -> None:
    abba.preview(scan, ROWS // 2, method="fbp", center=scan.center + next(calls) / 4)


def delay(work: Callable[..., Any], after: float) -> float:
    """The seconds for which the work goes on once it is cancelled, or 0 if it has ended by then."""
    cancel = threading.Event()
    timer, began = threading.Timer(after, cancel.set), time.perf_counter()
    timer.start()
    try:
        work(cancel=cancel)
    except abba.Cancelled:
        pass
    finally:
        timer.cancel()
    return max(time.perf_counter() - began - after, 0)


def cancels(folder: Path) -> None:
    path, volume = stack(folder), cone(folder)
    scan, to_file = abba.load_scan(path), partial(abba.reconstruct_file, force=True)
    table(f"Cancelled at {MOMENTS} moments", "Work", "Seconds", "The longest delay", "Target")
    for name, work in {
        "Loading a stack": partial(abba.load_scan, path),
        "A preview of its default": partial(abba.preview, scan, ROWS // 2),
        "Its default, to 16 bits": partial(to_file, scan, folder / "a.tif", dtype="uint16"),
        "Total variation of one row": partial(
            abba.reconstruct, scan.replace(rows=ROWS // 2), prior="tv"
        ),
        "Loading a cone": partial(abba.load_scan, volume.path, **volume.options),
        "Its default, to a file": partial(to_file, volume, folder / "b.tif"),
    }.items():
        (whole,) = seconds(work, rounds=1)
        longest = max(delay(work, whole * (k + 0.5) / MOMENTS) for k in range(MOMENTS))
        row(name, f"{whole:.1f}", *against(longest, "≤", 1, " s"))


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")
    for part in (previews, cancels):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
