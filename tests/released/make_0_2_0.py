"""Records what came with 0.2.0: its methods, corrections, cones in slabs and time series.

Run it without arguments after make.py, with the same release installed.
"""

import json
import os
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
from scipy import ndimage

import abba

sys.path.insert(0, str(Path(__file__).parent.parent))
from released.make import GEOMETRIES, KILL, STAMP, Relative, interrupt, strip_sidecars, views

SCANS = ("faulty.h5", "cone.npz", "long.npz", "metal.h5")
PROBLEMS = {
    "parallel": GEOMETRIES["parallel"],
    "fan": GEOMETRIES["fan"],
    "cone": abba.ConeBeam(views(24, 360), (6, 18), source_origin=90.0),
    "limited": abba.ParallelBeam(views(20, 110), 24),
    "wide": abba.ParallelBeam(views(30, 180), 24),
}
# Whatever these leave to abba, the settings in their results name it.
CALLS = [
    *((name, {}) for name in PROBLEMS),
    *((name, {"prior": "tv", "nonneg": True}) for name in PROBLEMS),
    ("parallel", {"nonneg": True}),
    ("parallel", {"engine": "fourier"}),
    ("parallel", {"method": "fa", "regparam": 30.0, "restart": 2, "tol": 0.001}),
    ("fan", {"method": "fista", "regparam": 0.5, "prior": "tv", "stop": None, "maxiter": 7}),
    ("fan", {"method": "fbp", "window": "cosine"}),
    ("cone", {"method": "fbp"}),
    ("parallel", {"method": "ab", "regparam": "gcv", "restart": 4, "recycle": 3, "maxiter": 14}),
    ("parallel", {"method": "ba", "restart": "auto", "maxiter": 10}),
    ("wide", {"method": "ab", "maxiter": 10}),
]
# Their options choose the method, or have no effect. The calls themselves keep their images.
SIDE_EFFECTS = [
    ("parallel", {"restart": 12, "maxiter": 15}),
    ("parallel", {"back": "filtered", "maxiter": 6}),
    ("parallel", {"back": "filtered", "window": "cosine", "maxiter": 6}),
    ("fan", {"pad": 2, "maxiter": 8}),
    ("fan", {"regparam": "gcv", "stop": "rns"}),
    ("fan", {"method": "fa", "window": "ram-lak"}),
    ("fan", {"method": "fbp", "maxiter": 3, "pad": 4}),
]
FRAMES = [abba.ParallelBeam(views(48, 180)[first % 4 :: 4], 20) for first in range(6)]
REPORTS = {
    "corrected.npy": "faulty.h5",
    "forced.npy": "faulty.h5 --rows 2:5 --bin 2 --skip-views 3,39:42 --level-beam --remove-hits "
    "--remove-rings --roll 4.5 --hardening 1,0.1 --no-interpolate-flats",
    "cone-slabs.h5": "cone.npz --slab-rows 4",
    "series.tif": "long.npz --frame-views 12 --prior tv --nonneg",
    "counts.npy": "metal.h5 --prior tv --nonneg",
    "quick.npy": "faulty.h5 --rows 3 --method fbp --window cosine",
}
# The signal, the output, the keywords of reconstruct_file, the scan with those of load_scan, and
# the row and iteration of the signal.
INTERRUPTED = {
    "killed-cone": (KILL, "out.tif", {"slab_rows": 4}, "cone.npz", {}, (8, 1)),
    "ctrl-c-cone": (
        signal.SIGINT,
        "out.npy",
        {"slab_rows": 4, "method": "ab", "maxiter": 6},
        "cone.npz",
        {},
        (8, 2),
    ),
    "killed-corrected": (
        KILL,
        "out.h5",
        {"slab_rows": 2},
        "faulty.h5",
        {"rows": "0:6"},
        (4, 1),
    ),
    "killed-series": (
        KILL,
        "out.npy",
        {"slab_rows": 2, "frame_views": 12, "prior": "tv"},
        "long.npz",
        {},
        (4, 2),
    ),
    "killed-with-warning": (
        KILL,
        "out.npy",
        {"slab_rows": 2, "method": "ab", "maxiter": 2},
        "faulty.h5",
        {"rows": "0:6"},
        (4, 1),
    ),
}


def noisy(geometry, level=0.02, seed=0):
    return abba.add_noise(abba.shepp_logan_sinogram(geometry), level, seed=seed).astype(float)


def record_calls():
    arrays = {name: noisy(geometry) for name, geometry in PROBLEMS.items()}
    arrays["wide"] = noisy(PROBLEMS["wide"].replace(image_shape=40))
    arrays["weights"] = np.random.default_rng(0).uniform(0.2, 1, arrays["fan"].shape)
    arrays["frames"] = np.array([noisy(each, seed=seed) for seed, each in enumerate(FRAMES)])
    settings = {}

    def keep(name, result):
        arrays[name], settings[name] = result.x, result.settings

    for number, (name, options) in enumerate(CALLS + SIDE_EFFECTS):
        keep(str(number), abba.reconstruct(arrays[name], PROBLEMS[name], **options))
    keep("weighted", abba.reconstruct(arrays["fan"], PROBLEMS["fan"], weights=arrays["weights"]))
    keep("series", abba.reconstruct_series(arrays["frames"], FRAMES, nonneg=True))
    A, F = abba.projectors(PROBLEMS["fan"], "filtered")
    arrays["fa_gmres"] = abba.fa_gmres(A, F, arrays["fan"], 0.5).x
    arrays["fista"] = abba.fista(A, F, arrays["fan"], 0.02, nonneg=True).x
    np.savez_compressed("calls.npz", **arrays)
    Path("calls.json").write_text(json.dumps(settings, indent=1) + "\n")


def write_exchange(name, counts, flats, geometry):
    with h5py.File(name, "w") as file:
        file["exchange/data"] = counts.astype("u2")
        file["exchange/data_white"] = flats.astype("u2")
        file["exchange/theta"] = np.rad2deg(geometry.angles)


def blobs(size):
    """A smooth object, about which the automatic decisions are not close calls."""
    y, x = np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij")
    body = np.hypot(x - 0.1, 1.2 * y) < 0.65
    return ndimage.gaussian_filter(1.0 * body + 2.0 * (np.hypot(x + 0.2, y - 0.2) < 0.2), 1.5)


def write_faulty():
    """A rolled axis, flats that change, flicker, a bad column, hits, and a frame without beam."""
    random = np.random.default_rng(0)
    geometry = abba.ParallelBeam(views(64, 180), 56, 40)
    rows = [geometry.replace(center=28.2 + 0.08 * row) for row in range(8)]
    b = np.stack([abba.projectors(row)[0] @ blobs(40) for row in rows], axis=1)
    b /= b.max()
    before, after = np.full((8, 56), 2e4), np.full((8, 1), 2e4) * np.linspace(0.9, 1, 56)
    beam = before + np.linspace(0, 1, 64)[:, None, None] * (after - before)
    counts = random.poisson(beam * random.normal(1, 0.03, (64, 1, 1)) * np.exp(-b)).astype(float)
    counts[:, :, 20] *= 0.6
    counts[[7, 30, 51], [1, 3, 4], [25, 33, 14]] = 60000
    counts[40], counts[12, 3, 5] = 2, 0
    write_exchange("faulty.h5", counts, random.poisson([before, before, after, after]), geometry)


def write_scans():
    write_faulty()
    cone = abba.ConeBeam(views(30, 360), (12, 20), source_origin=150.0)
    data = (noisy(cone) / 10).astype("f4")
    np.savez("cone.npz", projections=data, angles=cone.angles, source_origin=150.0, pixel_size=1.0)
    angles = np.concatenate([frame.angles for frame in FRAMES])
    data = (noisy(FRAMES[0].replace(angles=angles)) / 10).astype("f4")
    np.savez("long.npz", projections=data, angles=angles)
    geometry = abba.ParallelBeam(views(40, 180), 32)
    pin = np.zeros((32, 32))
    pin[10:13, 18:21] = 2
    b = abba.projectors(geometry)[0] @ (blobs(32) / 20 + ndimage.gaussian_filter(pin, 1))
    counts = np.random.default_rng(0).poisson(5000 * np.exp(-b))
    write_exchange("metal.h5", counts[:, None], np.full((1, 1, 32), 5000), geometry)
    for name in SCANS:
        os.utime(name, ns=(STAMP, STAMP))


def write_shifted():
    """A Waygate scanner's folder, whose detector moves from view to view."""
    os.mkdir("shifted")
    cone = abba.ConeBeam(views(16, 360), (4, 20), source_origin=60.0, origin_detector=60.0)
    b, shifts = abba.shepp_logan_sinogram(cone), np.arange(16) % 3 - 1
    for view, frame in enumerate(4000 * np.exp(-b / b.max())):
        moved = np.roll(frame, shifts[view], axis=1).astype("u2")
        tifffile.imwrite(f"shifted/part{view + 1:05d}.tif", moved)
    Path("shifted/part.pca").write_text(
        "[Geometry]\nFDD=120\nFOD=60\nVoxelSizeX=0.5\nVoxelSizeY=0.5\n"
        "[CT]\nNumberImages=16\nRotationSector=360\n[Image]\nDimX=20\nDimY=4\nFreeRay=4000\n"
        "[Detector]\nPixelsizeX=1\nPixelsizeY=1\n"
    )
    lines = [f"{view + 1}\t{22.5 * view}\t{shift}" for view, shift in enumerate(shifts)]
    Path("shifted/part.pcp").write_text("\n".join(["ImgNr\tRotPos\tXDShift", *lines]) + "\n")


def record_runs():
    for output, arguments in REPORTS.items():
        command = [sys.executable, "-m", "abba", "reconstruct", "-q", "-o", output]
        subprocess.run([*command, *arguments.split()], check=True)
    for name, arguments in INTERRUPTED.items():
        interrupt(name, *arguments)
    strip_sidecars()


def record_pickles():
    loadings = [
        ("faulty.h5", {}),
        ("faulty.h5", {"rows": "::3", "remove_rings": True, "hardening": "1,0.1", "bin": 2}),
        ("metal.h5", {}),
        ("cone.npz", {"rows": "4:7"}),
        ("shifted", {}),
    ]
    scans = [abba.load_scan(name, **options) for name, options in loadings]
    fresh = [abba.load_scan(name, **options) for name, options in loadings]
    arrays = np.load("calls.npz")
    pair = abba.projectors(PROBLEMS["parallel"], "filtered", "fourier", window="hann")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        abba.reconstruct(scans[0], maxiter=1)
    stored = {
        "scans": scans,
        "sinograms": [scan.sinogram for scan in fresh],
        "images": [abba.reconstruct(scan, method="fa", weights=None).x for scan in fresh],
        "weighted": abba.reconstruct(fresh[0], method="fa", weights="counts").x,
        "result": abba.reconstruct(arrays["limited"], PROBLEMS["limited"]),
        "series": abba.reconstruct_series(arrays["frames"], FRAMES),
        "operators": pair,
        "product": pair[1] @ (pair[0] @ np.ones(pair[0].input_shape)),
        "warning": caught[0].message,
        "public": {
            f"{module.__name__}.{name}": getattr(module, name)
            for module in (abba, abba.prepare, abba.reference)
            for name in module.__all__
            if callable(getattr(module, name))
        },
    }
    with open("more-objects.pickle", "wb") as file:
        Relative(file, protocol=4).dump(stored)


def main():
    target = Path(__file__).absolute().with_name(abba.__version__)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record_calls()
        write_scans()
        write_shifted()
        record_runs()
        record_pickles()
        shutil.copytree(folder, target, dirs_exist_ok=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
