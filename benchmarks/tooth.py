"""The tooth from every fourth view, judged on the others: `python benchmarks/tooth.py TOOTH.H5`."""

from __future__ import annotations

import sys

import numpy as np
from matplotlib import pyplot

import abba
from abba._operators.ramp import WINDOWS
from measure import PICTURES, row, start, table

if __name__ == "__main__":
    start()
    scan = abba.load_scan(sys.argv[1], rows=0)
    used = np.arange(len(scan.angles)) % 4 == 0
    geometry, b = scan.geometry.replace(angles=scan.angles[used]), scan.sinogram[used]
    others, _ = abba.projectors(scan.geometry.replace(angles=scan.angles[~used]))
    window = min(
        WINDOWS,
        key=lambda name: abba.rre(others @ abba.fbp(b, geometry, name), scan.sinogram[~used]),
    )
    images = {
        f"best FBP ({window})": abba.fbp(b, geometry, window),
        "default": abba.reconstruct(b, geometry).x,
        "TV and non-negative": abba.reconstruct(b, geometry, prior="tv", nonneg=True).x,
    }
    table(f"From {used.sum()} views", "Method", f"Misfit on the other {(~used).sum()}")
    figure, panels = pyplot.subplots(1, 3, figsize=(10.5, 3.8), layout="constrained")
    for panel, (name, image) in zip(panels, images.items(), strict=True):
        row(name, f"{abba.rre(others @ image, scan.sinogram[~used]):.1%}")
        panel.imshow(image[180:500, 175:495], cmap="gray", vmin=0, vmax=0.009)
        panel.set_title(name)
        panel.set_axis_off()
    figure.savefig(PICTURES / "tooth.png", dpi=90)
