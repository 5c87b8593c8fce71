"""What do phase retrieval, alignment, helices and laminography cost?"""

from __future__ import annotations

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import abba
from measure import added_megabytes, against, in_new_process, row, seconds, start, table, views

PHOTONS = 1e4


def saved(folder: str, attenuation: Any) -> Path:
    """Save the attenuation as counts, whose open beam is `PHOTONS`."""
    random, path = np.random.default_rng(0), Path(folder, "scan.npy")
    counts = np.lib.format.open_memmap(path, "w+", np.uint16, attenuation.shape)
    for view, values in zip(counts, attenuation, strict=True):
        mean = PHOTONS * np.exp(-values)
        view[:] = mean + np.sqrt(mean) * random.standard_normal(mean.shape, np.float32)
    counts.flush()
    return path


def stack(count: int, rows: int, columns: int) -> Any:
    """A Shepp-Logan phantom whose density changes along the axis."""
    sinogram = abba.shepp_logan_sinogram(abba.ParallelBeam(views(count), columns, columns * 7 // 8))
    along = 1 + 0.3 * np.sin(np.arange(rows) ** 1.5 / 40)
    return (sinogram / sinogram.max()).astype("f4")[:, None] * along.astype("f4")[:, None]


def to_a_file(path: Path, **options: Any) -> None:
    scan = abba.load_scan(path, flats=PHOTONS, axes="arc", **options)
    abba.reconstruct_file(scan, path.with_name("image.npy"), force=True)


def phase(folder: str) -> None:
    table("Phase retrieval, file to file, 256 × 1024² × 900", "Without", "With", "Ratio", "Target")
    run = partial(to_a_file, saved(folder, stack(900, 256, 1024)), arc=180, pixel_size=0.001)
    plain, retrieved = seconds(
        run, partial(run, delta_beta=200, energy=20, propagation=15), rounds=2
    )
    row(f"{plain:.1f} s", f"{retrieved:.1f} s", *against(retrieved / plain, "≤", 1.3))


def alignment(folder: str) -> None:
    table("Alignment, 256 × 1024² × 900", "Aligning", "The default", "Ratio", "Target", "Left")
    frames, shifts = stack(900, 256, 1024), np.random.default_rng(0).integers(-4, 5, (900, 2))
    for frame, shift in zip(frames, shifts, strict=True):
        frame[:] = np.roll(frame, shift, axis=(1, 0))
    load = partial(abba.load_scan, saved(folder, frames), flats=PHOTONS, arc=180, axes="arc")
    plain, scans = load(), []
    aligning, loading, default = seconds(
        lambda: scans.append(load(align=True)), load, partial(abba.reconstruct, plain), rounds=1
    )
    left = np.diff(scans[0].shifts - shifts, axis=0).std(axis=0) / np.sqrt(2)
    times = f"{aligning - loading:.1f} s", f"{default:.1f} s"
    row(*times, *against((aligning - loading) / default, "≤", 3), f"{left.round(2)} pixels")


def beside_a_pair(name: str, folder: str, shape: tuple[int, ...], **options: Any) -> None:
    load = partial(abba.load_scan, flats=PHOTONS, axes="arc", center=(shape[2] - 1) / 2, **options)
    geometry = load(saved(folder, np.zeros(shape, np.float32))).geometry
    exact = abba.shepp_logan_sinogram(geometry)
    scan = load(saved(folder, exact / exact.max()))
    (A, B), image, results = abba.projectors(geometry), np.ones(geometry.image_shape, "f4"), []
    default, fbp, pair = seconds(
        lambda: results.append(abba.reconstruct(scan)),
        partial(abba.reconstruct, scan, method="fbp"),
        lambda: B @ (A @ image),
        rounds=2,
    )
    row(name, f"{default:.1f} s", f"{fbp / pair:.1f}", *against(default / pair, "≤", 10, ""))


def paths(folder: str) -> None:
    table("In direct pairs of projections", "Scan", "Seconds", "FBP", "The default", "Target")
    cone = {"source_origin": 600, "pixel_size": 1}
    beside_a_pair("Helix, 4 turns", folder, (1200, 48, 192), arc=1440, pitch=44, **cone)
    beside_a_pair("Laminography, 30°", folder, (360, 128, 192), arc=360, lamino_angle=30)


def memory_of_a_helix(path: Path, turns: int) -> float:
    warnings.simplefilter("ignore")
    options = {"source_origin": 400, "pixel_size": 1, "pitch": 30, "center": 63.5}
    return added_megabytes(partial(to_a_file, path, arc=360 * turns, denoise=None, **options))


def length(folder: str) -> None:
    table("A helix of 32 × 128 pixels and 180 views to a turn", "Turns", "Peak memory")
    turn = abba.shepp_logan_sinogram(abba.FanBeam(views(180, 360), 128, source_origin=400.0))
    for turns in (8, 80):
        frames = np.tile(turn / turn.max(), (turns, 1))[:, None].astype("f4")
        path = saved(folder, np.broadcast_to(frames, (len(frames), 32, 128)))
        row(turns, f"{in_new_process(memory_of_a_helix, path, turns):.0f} MB")


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")
    for part in (phase, alignment, paths, length):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(scratch)
