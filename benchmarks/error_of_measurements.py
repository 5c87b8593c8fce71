"""How well can a part be measured in a tube's scan, and what do the beam's corrections cost?

The scans are those of `simulations.tube_scans`. The truth for the pores is the image from one
energy. The peer is the parabola of `--hardening fit`, with the metal left alone.
"""

from __future__ import annotations

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import abba
from abba._findings import silenced
from measure import PICTURES, against, row, seconds, start, table
from simulations.tube_scans import Part, Tube

THIN, THICK = ("aluminium", 1.5), ("copper", 0.4)
# Each has its part, its tube, and the share of the absorbed light that is scattered.
CASES = {
    "70 kV": (Part(41), Tube(70, THIN), 0.0),
    "100 kV, a sleeve": (Part(42, sleeve=True), Tube(100, THIN), 0.01),
    "140 kV, scatter": (Part(43), Tube(140, THIN), 0.06),
    "190 kV, a sleeve, scatter": (Part(44, sleeve=True), Tube(190, THICK), 0.06),
    "110 kV, a short scan": (Part(45, arc=205), Tube(110, THIN), 0.01),
    "140 kV, steel screws": (Part(46, screws="steel"), Tube(140, THIN), 0.02),
    "210 kV, steel, a sleeve": (Part(47, sleeve=True, screws="steel"), Tube(210, THICK), 0.02),
    "120 kV, titanium, high up": (
        Part(48, screws="titanium", screw_heights=(0.1, 0.35)),
        Tube(120, THIN),
        0.01,
    ),
    "100 kV, copper": (Part(49, screws="copper"), Tube(100, THIN), 0.0),
    "150 kV, steel, a fan": (
        Part(50, screws="steel", rows=1, columns=256, views=400),
        Tube(150, THIN),
        0.01,
    ),
}


def image_of(part: Part, path: Path, **options: Any) -> Any:
    with silenced():
        return abba.reconstruct(part.load(path, **options)).x


def measures(folder: Path) -> None:
    title = "Uncorrected; with --hardening fit and --metal none; by default"
    columns = "Spread (%)", "Wall's error (voxels)", "target", "Pores ÷ one energy's", "target"
    table(title, "Scan", *columns, "False voids (voxels)", "and from one energy")
    for name, (part, tube, scatter) in CASES.items():
        ideal = part.save(folder / "ideal.npz", replace(tube, is_one_energy=True))
        truth, path = part.measure(image_of(part, ideal, hardening=None)), folder / "scan.npz"
        part.save(path, tube, scatter)
        found = []
        for options in ({"hardening": None}, {"hardening": "fit", "metal": None}, {}):
            try:
                found.append(part.measure(image_of(part, path, **options)))
            except ValueError:
                found.append(None)

        def cell(text: Any, found: list[Any] = found) -> str:
            return "; ".join(text(each) if each else "fails" for each in found)

        row(
            name,
            cell(lambda m: f"{100 * m.spread:.1f}"),
            cell(lambda m: f"{m.wall:+.2f}"),
            [*against(abs(found[-1].wall), "≤", 0.25, "")][1],
            cell(lambda m, truth=truth: f"{m.pores / truth.pores:.2f}"),
            [*against(abs(found[-1].pores / truth.pores - 1), "≤", 0.1, "")][1],
            cell(lambda m: f"{m.voids}"),
            truth.voids,
        )


def large_cone(folder: Path, part: Part) -> dict[str, Any]:
    """Writes 720 frames of 448 by 512, enlarged from the part's. Returns the scan's options."""
    folder.mkdir()
    random, photons = np.random.default_rng(0), 20_000
    for view, frame in enumerate(Tube().transmission(part.millimetres)):
        light = ndimage.zoom(frame, 4, order=1, mode="nearest", grid_mode=True)
        tifffile.imwrite(folder / f"{view:04d}.tif", random.poisson(photons * light).astype("u2"))
    return part.options | {"pixel_size": part.options["pixel_size"] / 4, "flats": photons}


def speed(folder: Path) -> None:
    def run(frames: Path, **options: Any) -> abba.Scan:
        scan = abba.load_scan(frames, arc=360, **options)
        abba.reconstruct_file(scan, folder / "volume.npy", force=True)
        return scan

    columns = "--hardening none (s)", "default (s)", "ratio", "target", "corrected"
    table("A cone of 448 × 512² from 720 frames, from file to file", "Part", *columns)
    for name, screws, most in (("aluminium", None, 1.1), ("with steel screws", "steel", 2)):
        frames = folder / name
        options = large_cone(frames, Part(1, screws=screws, rows=112, views=720))
        with silenced():
            tasks = partial(run, frames, **options, hardening=None), partial(run, frames, **options)
            plain, default = seconds(*tasks, rounds=2)
            corrected = ", ".join(abba.load_scan(frames, arc=360, **options).corrections)
        row(name, f"{plain:.1f}", f"{default:.1f}", *against(default / plain, "≤", most), corrected)


def picture(folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.3), layout="constrained")
    part, tube, scatter = CASES["150 kV, steel, a fan"]
    scan = part.save(folder / "scan.npz", tube, scatter)
    ideal = part.save(folder / "ideal.npz", replace(tube, is_one_energy=True))
    images = {
        "--hardening none": image_of(part, scan, hardening=None),
        "the default": image_of(part, scan),
        "one energy": image_of(part, ideal),
    }
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        level = np.median(image[80:-80, 80:-80])
        axes.imshow(image[28:-28, 28:-28], cmap="gray", vmin=0.3 * level, vmax=1.6 * level)
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(PICTURES / "metal.png", dpi=80)


if __name__ == "__main__":
    start()
    for each in (measures, speed, picture):
        if each.__name__ in (sys.argv[1:] or ("measures", "speed")):
            with tempfile.TemporaryDirectory() as scratch:
                each(Path(scratch))
