"""How long do large scans take beside an earlier release, and on one core beside two?

RELEASE is a folder into which that release is installed, as by
`pip install --no-deps --target RELEASE "git+file://$PWD@43b5c2b"` for 0.3.0. Each run is a process
of its own, and the two sides take turns.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

import abba
from measure import THREADS, against, row, seconds, start, table, views
from simulations.large_scans import porous_core, write_cone

ROUNDS = 3
IN_MEMORY = """
import sys, time, numpy as np, abba
geometry = abba.ParallelBeam(np.linspace(0, np.pi, 1800, endpoint=False), 2048)
data = np.load("stack.npy")
abba.{call}
began = time.perf_counter()
image = abba.{call}
print(time.perf_counter() - began, abba.rre(getattr(image, "x", image)[16], np.load("truth.npy")))
"""


def python(release: Path | None, folder: Path, *arguments: str, cores: int = THREADS) -> str:
    """Runs Python on so many cores, with that release or else with this code."""
    environment = os.environ | {"OMP_NUM_THREADS": str(cores)}
    if release is not None:
        environment["PYTHONPATH"] = str(release)
    pin = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
    options = {"cwd": folder, "env": environment, "preexec_fn": pin, "text": True}
    return subprocess.check_output(
        [sys.executable, *arguments], stderr=subprocess.DEVNULL, **options
    )


def stack(release: Path, folder: Path) -> None:
    table(
        "A stack of 32 × 2048² × 1800 in memory, with 1% noise",
        *("Work", "The release's seconds", "Ours", "Ratio", "The release's error", "Ours"),
    )
    clean = abba.shepp_logan_sinogram(abba.ParallelBeam(views(1800), 2048))
    rows = [abba.add_noise(clean, 0.01, seed=seed).astype(np.float32) for seed in range(32)]
    np.save(folder / "stack.npy", np.stack(rows, axis=1))
    np.save(folder / "truth.npy", abba.shepp_logan(2048, oversample=2))
    for name, call in (
        ("`fbp`", "fbp(data, geometry, 'hann')"),
        ("`reconstruct` by FBP", "reconstruct(data, geometry, method='fbp')"),
        ("The default", "reconstruct(data, geometry)"),
    ):
        code = IN_MEMORY.format(call=call)
        runs = [
            [python(each, folder, "-c", code).split() for each in (release, None)] for _ in range(2)
        ]
        (theirs, their_error), (ours, our_error) = np.array(runs, float).min(axis=0)
        row(
            name,
            f"{theirs:.1f}",
            f"{ours:.1f}",
            f"{ours / theirs:.2f}×",
            f"{their_error:.4f}",
            f"{our_error:.4f}",
        )


def error_of(path: Path) -> float:
    """The error of a volume of `write_cone`, at the density that fits it best."""
    volume = tifffile.imread(path)
    truth = porous_core(volume.shape)
    return abba.rre(volume, truth * np.float32(np.median(volume[::7][truth[::7] == 1])))


def cone(release: Path, folder: Path) -> None:
    scan = write_cone(folder)

    def run(which: Path | None, command: str, name: str, *flags: str, cores: int = THREADS) -> None:
        (folder / name).unlink(missing_ok=True)
        python(
            which, folder, "-m", "abba", command, *scan, "-o", name, "--force", *flags, cores=cores
        )

    fdk = partial(run, None, "reconstruct", "fdk.tif", "--method", "fbp")
    default = partial(run, None, "reconstruct", "ours.tif")
    theirs, ours, alone = seconds(
        partial(run, release, "reconstruct", "theirs.tif"),
        default,
        partial(default, cores=1),
        rounds=ROUNDS,
    )
    checks = seconds(
        *(partial(run, each, "check", "a.png") for each in (release, None)), rounds=ROUNDS
    )
    bare, corrected = seconds(partial(fdk, "--no-correct"), fdk, rounds=ROUNDS)

    table(
        "A cone of 448 × 512² × 720 with gain errors, from TIFF frames to a file",
        *("Work", "Seconds", "Beside", "Its seconds", "Ratio", "Target"),
    )
    for name, own, peer, its, sign, target in (
        ("The default", ours, "the release", theirs, "≤", 0.6),
        ("`abba check`", checks[1], "the release", checks[0], "≤", 0.5),
        ("FDK", corrected, "`--no-correct`", bare, "≤", 1.15),
        ("The default on one core", alone, "two cores", ours, "≥", 1.88),
    ):
        row(name, f"{own:.1f}", peer, f"{its:.1f}", *against(own / its, sign, target))
    table("The default's error", "The release's", "Ours")
    row(*(f"{error_of(folder / name):.4f}" for name in ("theirs.tif", "ours.tif")))


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1], "abba").is_dir():
        sys.exit(__doc__)
    start()
    for part in (stack, cone):
        if part.__name__ in sys.argv or len(sys.argv) == 2:
            with tempfile.TemporaryDirectory() as name:
                part(Path(sys.argv[1]).resolve(), Path(name))
