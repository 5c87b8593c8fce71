"""What does the default gain by testing itself, and what does that cost?

Its argument DATA is the folder that holds the measured scans and the folder volumes. "One scale" is
`denoise=1`: FA-GMRES and the denoiser, with no trials.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import abba
from measure import against, row, seconds, start, table, views
from simulations import judged_scans, paper_problems
from simulations.denoising_problems import Scan
from simulations.judged_scans import Judged

STACKS = (("cylinder", 2), ("cylinder", 4), ("cell", 2), ("cell", 4), ("pin", 2), ("pin", 4))
FEW = (*STACKS[1:], ("cylinder", 8), ("tooth", 2), ("tooth", 4), ("tooth", 8))
FEW += (("imat", 2), ("imat", 4))  # each is a scan, and the step between the views that are used
PICTURE = Path(__file__).resolve().parent.parent / "docs" / "pictures" / "measured.png"


def stacks(folder: Path) -> None:
    table("Error over FBP's with the best 3D Gaussian", "Scan", "Default", "One scale", "Chosen")
    ratios = []
    for name, every in STACKS:
        scan = judged_scans.measured(folder, name, every)
        default, plain = (
            abba.reconstruct(scan.data, scan.geometry, denoise=d) for d in ("auto", 1)
        )
        both = np.array([scan.error(default.x), scan.error(plain.x)]) / scan.best_gaussian()
        row(scan.name, *(f"{ratio:.2f}" for ratio in both), default.settings["candidate"])
        ratios.append(both[0])
    _summary(ratios, 0.95, 1.05)


def _beside_the_better_of_two(scans: Iterable[Judged]) -> None:
    table("Error over the better of one scale and TV", "Scan", "Default", "Better one", "Chosen")
    ratios = []
    for scan in scans:
        solve = partial(abba.reconstruct, scan.data, scan.geometry)
        default = solve()
        peers = {"one scale": scan.error(solve(denoise=1).x), "TV": scan.error(solve("tv", True).x)}
        better = min(peers, key=peers.__getitem__)
        ratios.append(scan.error(default.x) / peers[better])
        row(scan.name, f"{ratios[-1]:.2f}", better, default.settings["candidate"])
    _summary(ratios, 0.92, 1.08)


def _summary(ratios: list[float], median: float, worst: float) -> None:
    table("Over those scans", "What", "Measured", "Target")
    row("Median", *against(np.median(ratios), "≤", median, ""))
    row("Worst", *against(max(ratios), "≤", worst, ""))


def few_measured_views(folder: Path) -> None:
    _beside_the_better_of_two(judged_scans.measured(folder, *each) for each in FEW)


def few_simulated_views(folder: Path) -> None:
    _beside_the_better_of_two(judged_scans.simulated_with_few_views(folder))


def paper(_: Path) -> None:
    table("The paper's problems", "Problem", "Relative error", "Target")
    for number, most in ((2, 0.09), (3, 0.13)):
        problem = paper_problems.problem(number)
        error = abba.rre(abba.reconstruct(problem.b, problem.geometry).x, problem.x)
        row(number, f"{error:.3f}", f"≤ {most}")


def stated_noise(folder: Path) -> None:
    """The true noise is that between two scans, which are given the same candidate."""
    table(
        "Stated over true noise, with a detector that blurs", "Object", "Views", "Photons", "Ratio"
    )
    made, ratios = judged_scans.volumes(folder), []
    for name in ("bone", "coarse bone", "machined part"):
        for count in (30, 60, 200):
            scan = Scan.of(made[name][:16], count)
            for photons in (500, 2e4):
                first, second = (scan.measured(photons, seed, blur=0.8) for seed in (0, 1))
                result = abba.reconstruct(first, scan.geometry)
                again = abba.reconstruct(second, scan.geometry, **result.settings)
                true = (result.x - again.x)[6:10, 26:-26, 26:-26].std() / np.sqrt(2)
                ratios.append(result.noise / true)
                row(name, count, f"{photons:.0f}", f"{ratios[-1]:.2f}")
    table("Over those scans", "What", "Measured", "Target")
    row("Least", *against(min(ratios), "≥", 0.75, ""))
    row("Greatest", *against(max(ratios), "≤", 1.3, ""))


def speed(folder: Path) -> None:
    table("Seconds, trials included", "Scan", "Default", "Peer", "Its seconds", "Ratio", "Target")
    bone = tifffile.imread(folder / "volumes" / "bone.tif")[32:96]
    for count in (20, 50):
        scan = Scan.of(bone, count)
        solve = partial(abba.reconstruct, scan.measured(2e4), scan.geometry)
        ours, tv = seconds(solve, partial(solve, "tv", True), rounds=3)
        times = f"{ours:.2f}", "TV", f"{tv:.2f}"
        row(f"64 × 128², {count} views", *times, *against(ours / tv, "≤", 3))

    geometry = abba.ParallelBeam(views(1000), 1024)
    clean = abba.shepp_logan_sinogram(geometry).astype("f4")
    noise = np.random.default_rng(0).standard_normal((1000, 64, 1024), "f4")
    for share in (0.01, 0.1):
        solve = partial(abba.reconstruct, clean[:, None] + share * clean.mean() * noise, geometry)
        ours, plain = seconds(solve, partial(solve, denoise=1), rounds=3)
        title = f"64 × 1024², 1000 views, {share:.0%} noise: {solve().settings['candidate']}"
        row(title, f"{ours:.2f}", "One scale", f"{plain:.2f}", *against(ours / plain, "≤", 1.15))


def picture(folder: Path) -> None:
    """Draws the README's picture."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7.8), layout="constrained")
    shown = (("cylinder", 2, np.s_[14, 55:295, 55:295]), ("tooth", 4, np.s_[1, 130:530, 130:530]))
    for panels, (name, every, part) in zip(figure.subplots(2, 3), shown, strict=True):
        scan = judged_scans.measured(folder, name, every)
        sharp = abba.fbp(scan.data, scan.geometry)
        smooth = (ndimage.gaussian_filter(sharp, width) for width in judged_scans.WIDTHS)
        images = {
            f"{scan.name}: FBP": sharp,
            "FBP with the best 3D Gaussian": min(smooth, key=scan.error),
            "abba's default": abba.reconstruct(scan.data, scan.geometry).x,
        }
        white = 1.2 * np.percentile(images["abba's default"][part], 95)
        for panel, (title, image) in zip(panels, images.items(), strict=True):
            panel.imshow(image[part], cmap="gray", vmin=-0.1 * white, vmax=white)
            panel.set_title(title)
            panel.set_axis_off()
    figure.savefig(PICTURE, dpi=90)


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")
    for part in (stacks, few_measured_views, few_simulated_views, paper, stated_noise, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
    if "picture" in sys.argv:
        picture(Path(sys.argv[1]))
