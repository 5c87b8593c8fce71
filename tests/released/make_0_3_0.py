"""Records what came with 0.3.0: denoising, special scans, the new outputs, batches and settings.

Run it without arguments after make.py and make_0_2_0.py, with the same release installed.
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

import numpy as np

import abba

sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
from released.make import KILL, STAMP, Relative, strip_sidecars
from simulations import spheres

CTRL_C = int(signal.SIGINT)
BALL = spheres.porous(1, 10, 0.06, pores=5)
CONE = "--source-origin 90 --origin-detector 90 --pixel-size 2"
OPTICS = "--pixel-size 0.001 --energy 20 --propagation 15"
# The arguments of each finished run, by its output.
REPORTS = {
    "deep.npy": "deep.npz --slab-rows 4",
    "one-step.npy": "deep.npz --rows 8:16 --engine fourier",
    "aligned.npy": "jitter.npz --align --slab-rows 4",
    "shifts-given.npy": "jitter.npz --shifts aligned.shifts.txt --rows 10:14",
    "phase.npy": f"fringes.npz --delta-beta 100 {OPTICS} --slab-rows 4",
    "awkward.npy": "awkward.npz",
    "hardened.npy": "deep.npz --rows 12 --hardening fit",
    "wide.npy": "core.npz",
    "wide-fbp.npy": "core.npz --method fbp",
    "no-flats.npy": "transposed.npy --arc 180",
    "turn.npy": f"turn.npz {CONE} --roll 1.5 --slab-rows 8",
    "curved.npy": f"turn.npz {CONE} --detector curved --rows 6:10",
    "helix.npy": f"spiral.npz {CONE} --pitch 9",
    "laminography.npy": "plate.npz --lamino-angle 30",
    "configured.ome.zarr": "deep.npz --config settings.toml",
}
SETTINGS = """\
dtype = "uint16"
range = "-0.02:0.1"

[part]
rows = "6:12"
region = "4:28,2:20"
no-remove-hits = true
denoise = 1.3
"""
# The signal, the output, and the finished run that it is an unfinished twin of, with more flags.
INTERRUPTED = {
    "killed-tif": (KILL, "out.tif", "deep.npy", ""),
    "killed-raw": (KILL, "out.raw", "deep.npy", ""),
    "killed-zarr": (KILL, "out.ome.zarr", "deep.npy", ""),
    "killed-slices": (KILL, "out/", "deep.npy", ""),
    "killed-uint16": (KILL, "out.h5", "deep.npy", "--dtype uint16"),
    "killed-uint8": (KILL, "out.tif", "deep.npy", "--dtype uint8 --range -0.02:0.1"),
    "killed-aligned": (KILL, "out.npy", "aligned.npy", ""),
    "killed-phase": (KILL, "out.npy", "phase.npy", ""),
    "killed-turn": (KILL, "out.npy", "turn.npy", ""),
    "ctrl-c-raw": (CTRL_C, "out.raw", "deep.npy", ""),
    "ctrl-c-zarr": (CTRL_C, "out.ome.zarr", "deep.npy", ""),
    "ctrl-c-slices": (CTRL_C, "out/", "deep.npy", ""),
    "ctrl-c-aligned": (CTRL_C, "out.h5", "aligned.npy", ""),
}
# It is killed in its second scan.
BATCH = "awkward.npz deep.npz jitter.npz --format npy --slab-rows 4"
PICKLED = [
    ("deep.npz", {"rows": "4:12"}),
    ("deep.npz", {"rows": 12, "decide_as": "0.2.0"}),
    ("awkward.npz", {}),
    ("jitter.npz", {"align": True, "rows": "10:14"}),
    ("fringes.npz", {"delta_beta": 100, "pixel_size": 0.001, "energy": 20, "propagation": 15}),
    ("turn.npz", {"source_origin": 90, "origin_detector": 90, "pixel_size": 2, "rows": "6:10"}),
    ("spiral.npz", {"source_origin": 90, "origin_detector": 90, "pixel_size": 2, "pitch": 9}),
    ("plate.npz", {"lamino_angle": 30}),
]


def save(name, lines, degrees, gain=1.0, flat=1.0):
    """Counts with photon noise. The views get `gain` times the light, and the flat gets `flat`."""
    random = np.random.default_rng(0)
    counts = random.poisson(5000 * gain * np.exp(-lines)).astype("u2")
    flats = np.broadcast_to(5000 * flat, counts[:1].shape).astype("u2")
    np.savez_compressed(name, projections=counts, angles=degrees, flats=flats)


def write_scans():
    random, half_turn, turn = np.random.default_rng(0), np.arange(48) * 3.75, np.arange(60) * 6.0
    still = spheres.frames(BALL, half_turn, (24, 32), offset=0.7)
    gain = np.tile(random.normal(1, 0.03, (48, 1, 1)), (1, 24, 32))
    gain[:, :, 7] *= 0.6
    gain[[5, 22, 40], [3, 12, 19], [18, 11, 21]] = 8
    save("deep.npz", still, half_turn, gain)

    jitter = random.normal(0, 1, (48, 2))
    save("jitter.npz", spheres.frames(BALL, half_turn, (24, 32), shifts=jitter), half_turn)
    faint = BALL * [1, 1, 1, 1, 0.025]
    save("fringes.npz", spheres.fresnel(faint, half_turn, (24, 32), 100, 0.93), half_turn)
    save("turn.npz", spheres.frames(BALL, turn, (24, 32), 90, offset=0.7), turn)
    turns, chain = np.arange(120) * 9.0, spheres.scattered(2, 6, 7, 14, (2, 4), 0.08)
    save("spiral.npz", spheres.frames(chain, turns, (10, 28), 90, pitch=9, offset=0.7), turns)
    plate = spheres.scattered(3, 6, 8, 2, (2, 3), 0.1)
    save("plate.npz", spheres.frames(plate, turn, (16, 28), lean=30, offset=0.7), turn)
    core = spheres.porous(3, 26, 0.03, pores=8)
    save("core.npz", spheres.frames(core, turn, (4, 36), offset=0.7), turn)
    np.save("transposed.npy", random.poisson(5000 * np.exp(-still[:, 12].T)).astype("u2"))

    # Unlit margins, and a frame without beam.
    lit = np.pad(np.ones(32), (5, 3))
    gain = np.tile(lit, (48, 1, 1))
    gain[30] = 0
    save("awkward.npz", np.pad(still[:, 10:14], [(0, 0), (0, 0), (5, 3)]), half_turn, gain, lit)
    Path("settings.toml").write_text(SETTINGS)
    for path in Path().iterdir():
        os.utime(path, ns=(STAMP, STAMP))


def command(arguments, before=""):
    code = f"import os, sys\n{before}\nfrom abba._cli import program\nsys.exit(program())"
    return subprocess.run([sys.executable, "-c", code, "reconstruct", "-q", *arguments.split()])


def after_two_slabs(journal, number):
    """Code that sends the signal once, as soon as the journal has two slabs."""
    return (
        "flush, sent = os.fsync, []\n"
        "def fsync(file):\n"
        "    flush(file)\n"
        f"    if not sent and os.path.exists({journal!r}):\n"
        f"        if len(open({journal!r}).readlines()) == 3:\n"
        f"            sent.append(os.kill(os.getpid(), {number}))\n"
        "os.fsync = fsync"
    )


def record_runs():
    for output, arguments in REPORTS.items():
        command(f"{arguments} -o {output}").check_returncode()
    os.utime("aligned.shifts.txt", ns=(STAMP, STAMP))
    for name, (number, output, twin, flags) in INTERRUPTED.items():
        os.mkdir(name)
        journal = f"{name}/{output.rstrip('/')}.journal"
        command(f"{REPORTS[twin]} {flags} -o {name}/{output}", after_two_slabs(journal, number))
    command(f"{BATCH} -o batch", after_two_slabs("batch/deep.npy.journal", KILL))


def record_pickles():
    fresh = [abba.load_scan(name, **options) for name, options in PICKLED]
    stored = {
        "scans": [abba.load_scan(name, **options) for name, options in PICKLED],
        "sinograms": [scan.sinogram for scan in fresh],
        "result": abba.reconstruct(fresh[0]),
    }
    with open("special-objects.pickle", "wb") as file:
        Relative(file, protocol=4).dump(stored)


def record_check():
    arguments = [sys.executable, "-m", "abba", "check", "deep.npz", "--json", "-o", "check.png"]
    facts = json.loads(subprocess.run(arguments, check=True, capture_output=True).stdout)
    Path("check.json").write_text(json.dumps(facts, indent=1) + "\n")


def main():
    target = Path(__file__).absolute().with_name(abba.__version__)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_scans()
        record_runs()
        record_pickles()
        record_check()
        strip_sidecars()
        shutil.copytree(folder, target, dirs_exist_ok=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
