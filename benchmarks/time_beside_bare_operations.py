"""How far is each part from the time of its bare operations, and memory from its limit?"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import fft

import abba
from default_beside_fbp import PARALLEL, SLICES, cone, fan, noisy, scan, with_stripes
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

LIBRARIES = "numpy, scipy.fft, scipy.linalg, scipy.ndimage, h5py, hdf5plugin, tifffile, PIL.Image"


def beside(name: str, task: Callable[[], Any], bound: str, least: Callable[[], Any]) -> None:
    ours, limit = seconds(task, least, rounds=3)
    row(name, f"{ours:.2f}", bound, f"{limit:.2f}", f"{ours / limit:.1f}×")


def ramp_ffts(data: Any) -> None:
    for some in np.array_split(data, data.size // 2**20 + 1):
        fft.irfft(fft.rfft(some, 2 * data.shape[-1], workers=THREADS), workers=THREADS)


def gridding_ffts(data: Any) -> None:
    """Run the FFTs of each view with its padding, and of the image's oversampled grid."""
    side = fft.next_fast_len(int(1.25 * data.shape[-1]), real=True)
    fft.rfft(data, fft.next_fast_len(2 * data.shape[-1], real=True), workers=THREADS)
    fft.irfft2(np.ones((side, side // 2 + 1), np.complex64), workers=THREADS, overwrite_x=True)


def arithmetic() -> None:
    table("Beside the bare operations", "Work", "Seconds", "Bound by", "Its seconds", "Ratio")
    for name, geometry in (
        ("parallel, 2000² × 1500", PARALLEL),
        ("fan, 1900² × 3000", fan(1900, 3000)),
    ):
        data, F = scan(geometry, 1)[:, 0], abba.projectors(geometry, "filtered", "fourier")[1]
        beside(
            f"F, {name}", partial(F.__matmul__, data), "SciPy's FFTs", partial(gridding_ffts, data)
        )
    data, F = scan(cone(224, 360)), abba.projectors(cone(224, 360), "filtered", "tiled")[1]
    beside(
        "F, cone, 224³ × 360",
        partial(F.__matmul__, data),
        "SciPy's FFTs of the ramp filter",
        partial(ramp_ffts, data),
    )
    volume = noisy(np.ones((64, 1024, 1024), np.float32))
    copy, sample = np.empty_like(volume), volume[:, :64, :64] - 1
    denoise = partial(abba.denoise, volume, sample)
    beside(
        "The denoiser, 64 × 1024²", denoise, "one copy in memory", partial(np.copyto, copy, volume)
    )


def bare_files(path: Path, image: Any) -> None:
    with h5py.File(path) as file:
        file["exchange/data"][()]
    with path.with_suffix(".bin").open("wb") as file:
        for _ in range(SLICES):
            file.write(image)
        os.fsync(file.fileno())


def disk() -> None:
    table(
        "Beside the disk and the libraries", "Work", "Seconds", "Bound by", "Its seconds", "Ratio"
    )
    with tempfile.TemporaryDirectory() as folder:
        with_stripes(path := Path(folder) / "scan.h5")
        out = path.with_suffix(".tif")
        beside(
            "FBP from file to file, 32 × 2000² × 1500",
            partial(abba.reconstruct_file, path, out, method="fbp", force=True),
            "reading and writing",
            partial(bare_files, path, np.ones(PARALLEL.image_shape, np.float32)),
        )
        tooth = Path(__file__).parents[2] / "shared" / "data" / "tooth"
        if tooth.exists():
            run = partial(subprocess.run, check=True, capture_output=True)
            command = ["-m", "abba", "reconstruct", tooth, "-o", out, "--force"]
            beside(
                "`abba reconstruct` on the tooth",
                partial(run, [sys.executable, *command]),
                "loading the libraries",
                partial(run, [sys.executable, "-c", f"import {LIBRARIES}"]),
            )


def _streamed(path: Path, memory: str, options: dict[str, Any]) -> tuple[float, float, str]:
    exec(f"import {LIBRARIES}, scipy.sparse")  # they are not part of the limit
    report = {}

    def run() -> None:
        loaded = abba.load_scan(path, pixel_size=1.0, memory=memory, **options)
        report.update(abba.reconstruct_file(loaded, path.with_suffix(".tif"), memory=memory))

    began = time.perf_counter()
    added = added_megabytes(run)
    return time.perf_counter() - began, added, report["settings"]["engine"]


def rows() -> None:
    table(
        "The default from file to file, for ten times the rows",
        *("Scan", "Engine", "Rows", "Time", "Target", "MB added", "--memory"),
    )
    narrow = abba.FanBeam(views(360, 360), 224, source_origin=12000.0)
    beams = {"Fan, 640² × 1000": (fan(640, 1000), 40), "Cone, 224² × 360": (narrow, 112)}
    for name, (geometry, few) in beams.items():
        view = abba.shepp_logan_sinogram(geometry).astype(np.float32)[:, None] / 100
        is_cone = name.startswith("Cone")
        options = {"arc": 360, "beam": "cone" if is_cone else "fan"}
        options["source_origin"] = geometry.source_origin
        with tempfile.TemporaryDirectory() as folder:
            runs = []
            for count in (few, 10 * few):
                np.save(path := Path(folder) / f"{count}.npy", noisy(view.repeat(count, axis=1)))
                runs.append(in_new_process(_streamed, path, "400MB", options))
        times, added, engines = zip(*runs, strict=True)
        growth = against(times[1] / times[0], "≤", 11)
        row(name, engines[1], f"{few}, {10 * few}", *growth, "{:.0f}, {:.0f}".format(*added), 400)


if __name__ == "__main__":
    start()
    for part in (arithmetic, disk, rows):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
