"""How well are rings removed beside algotom's methods at their best settings?"""

from __future__ import annotations

import tempfile
from typing import Any

import numpy as np
from algotom.prep import removal
from matplotlib import pyplot

import abba
from measure import PICTURES, against, row, start, table
from simulations.quality_problems import Problem, error


def stripes(shape: tuple[int, ...]) -> dict[str, tuple[Any, float]]:
    """Offsets of attenuation, and the target for each."""
    columns, random = np.arange(shape[1]), np.random.default_rng(0)
    gains = random.standard_normal(shape[1])
    early = (np.arange(shape[0]) < shape[0] // 3)[:, None]
    return {
        "none": (0 * gains, 1.02),
        "two bad columns": (1.2 * (columns == 100) - 0.6 * (columns == 170), 1.2),
        "a wide stripe": (0.1 * (abs(columns - 80) < 7), 1.2),
        "a partial stripe": (0.3 * early * (columns == 95), 1.2),
        "gain errors of 1%": (0.01 * gains, 1.5),
        "gain errors of 3%": (0.03 * gains, 1.5),
    }


def peers(b: Any) -> list[Any]:
    return [
        *(removal.remove_all_stripe(b.copy(), 3, 51, size) for size in (3, 7, 21)),
        *(removal.remove_stripe_based_normalization(b.copy(), sigma) for sigma in (2, 5, 15)),
        *(removal.remove_stripe_based_filtering(b.copy(), 3, size) for size in (5, 21)),
        removal.remove_stripe_based_wavelet_fft(b.copy()),
    ]


def picture() -> None:
    _, b, _ = Problem("foam", "parallel", 256, 360, 180, 0).build()
    random = np.random.default_rng(0)
    beam = 2e4 * random.normal(1, 0.05, (360, 1)) * random.normal(1, 0.01, 256)
    counts = random.poisson(beam * np.exp(-1.5 * b / b.max())).astype(np.float32)
    counts[:, 100] /= 2
    counts[random.random(counts.shape) < 5e-4], counts[200] = 65535, 3
    figure, panels = pyplot.subplots(1, 3, figsize=(11, 3.9), layout="constrained")
    panels[0].imshow(-np.log(counts / 2e4), cmap="gray", vmin=-0.2, vmax=1.6, aspect="auto")
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/scan.npy", counts)
        for panel, correct in zip(panels[1:], (False, True), strict=True):
            scan = abba.load_scan(path, arc=180, flats=2e4, center=127.5, correct=correct)
            panel.imshow(abba.reconstruct(scan).x * b.max() / 1.5, cmap="gray", vmin=-0.2, vmax=1.4)
    for panel, title in zip(panels, ("the sinogram", "--no-correct", "the default"), strict=True):
        panel.set_title(title)
        panel.set_axis_off()
    figure.savefig(PICTURES / "corrections.png", dpi=80)


if __name__ == "__main__":
    start()
    table(
        "Error over the clean scan's, mean of three objects",
        "Stripes",
        "Left in",
        "algotom",
        "abba",
        "Target",
    )
    ratios: dict[tuple[str, float], list[list[float]]] = {}
    for name in ("foam", "rock", "bone"):
        geometry, b, x = Problem(name, "parallel", 256, 360, 180, 0.01, True).build()
        b, x = 1.5 * b / b.max(), 1.5 * x / b.max()
        for kind, (offsets, target) in stripes(b.shape).items():
            striped = (b + offsets).astype(np.float32)
            ours = abba.prepare.remove_stripes(striped, 127.5)
            clean, left, own, *theirs = (
                error(abba.reconstruct(each, geometry).x, x)
                for each in (b, striped, ours, *peers(striped))
            )
            ratios.setdefault((kind, target), []).append(
                [e / clean for e in (left, min(theirs), own)]
            )
    for (kind, target), values in ratios.items():
        left, theirs, own = np.mean(values, axis=0)
        row(kind, f"{left:.2f}", f"{theirs:.2f}", *against(own, "≤", target, ""))
    picture()
