"""What do stacks, runs from file to file and compressed scans cost?"""

from __future__ import annotations

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tifffile

import abba
from measure import (
    against,
    in_new_process,
    row,
    seconds,
    start,
    status_megabytes,
    table,
    views,
)

SLICE = abba.ParallelBeam(views(180), 256)


def noisy_rows(rows: int) -> Any:
    clean = abba.shepp_logan_sinogram(SLICE)
    return np.stack([abba.add_noise(clean, 0.02, seed=seed) for seed in range(rows)], axis=1)


def stacks() -> None:
    table(
        "A stack of 32 rows, 256² × 180, against one slice at a time",
        "Settings",
        "Slices/s",
        "Ratio",
        "Target",
        "Images differ by",
    )
    data = noisy_rows(32)
    A, B = abba.projectors(SLICE)
    cases: dict[str, dict[str, Any]] = {
        "AB-GMRES": {},
        "20 iterations, auto": {"stop": None, "maxiter": 20},
        "20 iterations, GCV": {"regparam": "gcv", "stop": None, "maxiter": 20},
    }
    for name, options in cases.items():

        def singly(options: dict[str, Any] = options) -> Any:
            return [abba.ab_gmres(A, B, data[:, index], **options).x for index in range(32)]

        together = partial(abba.reconstruct, data, SLICE, method="ab", **options)
        slow, fast = seconds(singly, together)
        row(
            name,
            f"{32 / fast:.0f}",
            *against(slow / fast, "≥", 2),
            f"{abba.rre(together().x, singly()):.0e}",
        )


def streamed(path: Path) -> tuple[float, float]:
    began = time.perf_counter()
    abba.reconstruct_file(path, path.with_suffix(".tif"), memory="1GB", denoise=None)
    return time.perf_counter() - began, status_megabytes("VmHWM")


def streaming() -> None:
    table(
        "File to file under `--memory 1GB`, 256² × 180",
        "What",
        "64 rows",
        "640 rows",
        "Ratio",
        "Target",
    )
    block, figures = noisy_rows(64), []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (64, 640):
            with h5py.File(path := Path(folder) / f"{rows}.h5", "w") as file:
                file["exchange/data"], file["exchange/theta"] = (
                    np.tile(block, (1, rows // 64, 1)),
                    SLICE.angles,
                )
            figures.append(in_new_process(streamed, path))
    for name, few, many, target in zip(
        ("Seconds", "Peak memory of the process, MB"), *figures, (12, 1.2), strict=True
    ):
        row(name, f"{few:.3g}", f"{many:.3g}", *against(many / few, "≤", target))


def compression() -> None:
    table(
        "File to file under `--memory 200MB`, 256² × 180, over raw data",
        "Format",
        "Rows",
        "Ratio",
        "Target",
    )
    block = np.round(2e4 * np.exp(-noisy_rows(40) / 50)).astype(np.uint16)
    for rows in (160, 1600):
        counts = np.tile(block, (1, rows // 40, 1))
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            np.save(folder / "raw.npy", counts)
            np.savez_compressed(folder / "a.npz", counts)
            tifffile.imwrite(folder / "a.tif", counts, compression="zlib")
            with h5py.File(folder / "a.h5", "w") as file:
                file.create_dataset("data", data=counts, chunks=(1, rows, 256), compression="gzip")

            def run(file: str, folder: Path = folder) -> None:
                scan = abba.load_scan(folder / file, arc=180, flats=2e4)
                abba.reconstruct_file(
                    scan, folder / "out.npy", force=True, memory="200MB", denoise=None
                )

            kinds = ("a.h5", "a.tif", "a.npz")
            raw, *times = seconds(*(partial(run, file) for file in ("raw.npy", *kinds)), rounds=1)
        for kind, taken in zip(kinds, times, strict=True):
            row(kind[1:], rows, *against(taken / raw, "≤", 1.5))


if __name__ == "__main__":
    start()
    for part in (stacks, streaming, compression):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
