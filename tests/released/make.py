"""Records what a release computes and stores, for test_released.py to hold later code to.

Install the release, and run `python tests/released/make.py CHECKOUT` with a checkout of its commit.
That writes a folder named for its version beside this file. A recorded folder never changes.
This file records what 0.1.0 had. make_0_2_0.py and make_0_3_0.py then add what came with those.
"""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import tifffile
from scipy import io

import abba

STAMP = 1_700_000_000 * 10**9  # git keeps no times, and a journal knows its input by them


def views(count, degrees):
    return np.deg2rad(np.linspace(0, degrees, count, endpoint=False))


GEOMETRIES = {
    "parallel": abba.ParallelBeam(views(22, 176) + 0.1, 26, (20, 18), center=12.8),
    "fan": abba.FanBeam(views(25, 360), 28, 20, 1.5, source_origin=70.0, origin_detector=30.0),
    "cone": abba.ConeBeam(views(14, 360), (9, 14), (7, 10, 11), source_origin=50.0),
}
SOLVES = [
    *(
        (geometry, solver, {"regparam": rule, "stop": stop, "maxiter": 12})
        for geometry, rule, stop in (
            ("parallel", None, None),
            ("parallel", "gcv", "ncp"),
            ("parallel", "lcurve", "rns"),
            ("fan", 3.0, None),
            ("fan", "dp", "dp"),
            ("cone", "gcv", None),
        )
        for solver in ("ab", "ba", "lsqr", "lsmr")
    ),
    *(
        ("parallel", solver, {"stop": None, "maxiter": 16, **options})
        for solver in ("ab", "ba")
        for options in (
            {"regparam": 2.0, "restart": 5},
            {"regparam": 0.4, "prior": "tv", "nonneg": True},
            {"regparam": 0.4, "nonneg": True},
            {"regparam": 0.1, "back": "filtered", "window": "cosine"},
            {"regparam": 2.0, "back": "transpose", "pad": 2},
        )
    ),
]
REPORTS = {
    "defaults.tif": "counts.h5",
    "options.h5": "counts.h5 --rows 1:5 --bin 2 --remove-rings --center 15.9 --pixel-size 0.5 "
    "--method ba --regparam gcv --stop rns --maxiter 9 --restart 4",
    "prior.npy": "tall.npz --rows 3 --prior tv --nonneg --maxiter 24",
}
KILL = 9  # SIGKILL, which has no name on Windows
# The signal, the output, and the keywords of reconstruct_file.
INTERRUPTED = {
    "killed": (KILL, "out.tif", {"slab_rows": 2}),
    "killed-with-options": (
        KILL,
        "out.npy",
        {"slab_rows": 2, "method": "ba", "tol": 0.1},
    ),
    "ctrl-c": (signal.SIGINT, "out.h5", {"slab_rows": 2}),
}


def record_solves():
    arrays, cases = {}, []
    for name, geometry in GEOMETRIES.items():
        arrays[name] = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.03).astype(float)
        arrays[f"{name} fbp"] = abba.fbp(arrays[name], geometry, "hann")
    for number, (name, method, options) in enumerate(SOLVES):
        noise = 0.2 * np.linalg.norm(arrays[name]) if "dp" in options.values() else None
        options = {"method": method, "pad": 0, "noise_norm": noise, **options}
        result = abba.reconstruct(arrays[name], GEOMETRIES[name], **options)
        arrays[str(number)] = result.x
        cases.append({"geometry": name, "options": options, "iterations": result.iterations})
    np.savez_compressed("solves.npz", **arrays)
    Path("solves.json").write_text(json.dumps(cases, indent=1) + "\n")


def write_scans():
    geometry = abba.ParallelBeam(views(30, 180), 32, center=15.9)
    clean = abba.shepp_logan_sinogram(geometry)[:, None] * np.linspace(0.05, 0.1, 8)[:, None]
    data = abba.add_noise(clean.astype("f4"), 0.02)
    np.savez("tall.npz", projections=data, angles=geometry.angles)
    counts = np.round(100 + 20000 * np.exp(-data[:, :5])).astype("u2")
    with h5py.File("counts.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts, np.rad2deg(geometry.angles)
        file["exchange/data_white"] = np.full((2, 5, 32), 20100, "u2")
        file["exchange/data_dark"] = np.full((1, 5, 32), 100, "u2")
    np.save("fortran.npy", np.asfortranarray(data[:, 0]))
    io.savemat("scan.mat", {"sinogram": data[:, 0]})
    tifffile.imwrite("packed.tif", data[:, 0], compression="zlib")
    for name in ("tall.npz", "counts.h5"):
        os.utime(name, ns=(STAMP, STAMP))


def record_runs():
    for output, arguments in REPORTS.items():
        command = [sys.executable, "-m", "abba", "reconstruct", "-q", "-o", output]
        subprocess.run([*command, *arguments.split()], check=True)
    for name, (number, output, options) in INTERRUPTED.items():
        interrupt(name, number, output, options)
    strip_sidecars()


def interrupt(name, number, output, options, scan="tall.npz", loading=None, at=(4, 2)):
    """Signals a run at a row and an iteration, and saves the image that it would have made."""
    os.mkdir(name)
    code = (
        "import os, abba\n"
        "def watch(state):\n"
        f"    if (state.row, state.iteration) == {at}:\n"
        f"        os.kill(os.getpid(), {int(number)})\n"
        f"scan = abba.load_scan({scan!r}, **{loading or {}})\n"
        f"abba.reconstruct_file(scan, '{name}/{output}', callback=watch, **{options})"
    )
    subprocess.run([sys.executable, "-c", code], capture_output=True)
    np.save(f"{name}.npy", abba.reconstruct(abba.load_scan(scan, **loading or {}), **options).x)


def strip_sidecars():
    for report in Path().rglob("*.json"):
        report.write_text(report.read_text().replace(f"{Path.cwd()}/", ""))
    for preview in Path().rglob("*.png"):
        preview.write_bytes(preview.read_bytes()[:8])  # only its name counts


class Relative(pickle.Pickler):
    """Stores paths relative to this folder, so that the scans are found wherever it lies."""

    def reducer_override(self, value):
        if isinstance(value, Path) and value.is_absolute():
            return Path, (str(value.relative_to(Path.cwd())),)
        return NotImplemented


def record_pickles():
    geometry = GEOMETRIES["parallel"]
    b = np.load("solves.npz")["parallel"]
    vectors = abba.FanBeam.from_vectors(GEOMETRIES["fan"].vectors, 28, 20)
    pairs = [
        abba.projectors(geometry),
        abba.projectors(GEOMETRIES["cone"], "transpose"),
        abba.projectors(vectors, "filtered", window="hann"),
    ]
    scans = [
        abba.load_scan("counts.h5", bin=2, remove_rings=True),
        abba.load_scan("counts.h5", rows=1, flats=np.full((5, 32), 20100)),
        abba.load_scan("tall.npz", rows="2:4"),
        *(abba.load_scan(name, arc=180) for name in ("fortran.npy", "scan.mat", "packed.tif")),
    ]
    stored = {
        "geometries": {**GEOMETRIES, "vectors": vectors},
        "operators": pairs,
        "products": [B @ (A @ np.ones(A.input_shape)) for A, B in pairs],
        "solvers": [abba.ab_gmres, abba.reference.lsqr],
        "result": abba.ba_gmres(*pairs[0], b, "gcv", None, 6, x_true=abba.shepp_logan((20, 18))),
        "stack": abba.reconstruct(np.stack([b, 2 * b], axis=1), geometry, maxiter=5),
        "scans": scans,
        "sinograms": [abba.load_scan(scan.path, **keywords(scan)).sinogram for scan in scans],
    }
    with open("objects.pickle", "wb") as file:
        Relative(file, protocol=4).dump(stored)


def keywords(scan):
    return scan.options | ({"flats": 20100} if "flats" in scan.options else {})


def main(checkout):
    target = Path(__file__).absolute().with_name(abba.__version__)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record_solves()
        write_scans()
        record_runs()
        record_pickles()
        shutil.copytree(checkout / "examples", "examples", ignore=shutil.ignore_patterns("*.ipynb"))
        shutil.copy(checkout / "tests/public_interface.txt", ".")
        shutil.copytree(folder, target)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]).absolute())
