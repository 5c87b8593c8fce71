"""Redraws pictures/geometry.png from a real geometry's vectors."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import abba

geometry = abba.FanBeam([0.0, 0.6], 12, 6, 1.0, 1.0, 4.0, source_origin=11.0, origin_detector=6.0)
figure, panels = pyplot.subplots(1, 2, figsize=(9, 4.8), layout="constrained")
for panel, angle, vectors in zip(panels, geometry.angles, geometry.vectors, strict=True):
    source, middle, step = vectors.reshape(3, 2)
    columns = middle + np.outer(np.arange(12) - 5.5, step)
    panel.imshow(abba.shepp_logan(64), cmap="gray_r", extent=(-3, 3, -3, 3))
    panel.plot([-3, 3, 3, -3, -3], [-3, -3, 3, 3, -3], color="gray", linewidth=1)
    for column, style in ((0, ":"), (4, "-"), (11, ":")):
        panel.plot(*zip(source, columns[column], strict=True), style, color="C1", linewidth=1)
    panel.plot(*columns.T, "s", color="C0", markersize=8)
    panel.plot(*source, "o", color="C1")
    labels = {
        "column 0": (columns[0], (-50, -2)),
        "center = 4": (columns[4], (-38, 12)),
        "column 11": (columns[11], (-22, 9)),
        "source": (source, (8, -3)),
        "image[0, 0]": ((-3, 3), (0, 3)),
    }
    for text, (point, offset) in labels.items():
        panel.annotate(text, point, offset, textcoords="offset points", fontsize=9)
    panel.set(xlim=(-12, 10), ylim=(-12, 11), xlabel="x", ylabel="y", title=f"angle {angle:g}")
figure.savefig(Path(__file__).parent / "pictures" / "geometry.png", dpi=80)
