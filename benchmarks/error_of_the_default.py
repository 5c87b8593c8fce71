"""How large is the default's error beside FBP's and that of the paper's method?

Its argument DATA is the folder that holds the measured scans tooth, pin, htc and gel.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import abba
from abba._operators.ramp import WINDOWS
from measure import against, row, start, table
from simulations.quality_problems import HELD_OUT, TUNING, best_error, error

MEASURED = {"tooth": (0, 1), "pin": (40, 70, 100), "htc": (0,), "gel": (0, 8, 16)}  # their rows


def simulated() -> None:
    table("The default", "Problem", "Steps", "Error", "Over FBP's best", "Over the paper's best")
    ratios = {}
    for case in TUNING + HELD_OUT:
        geometry, b, x = case.build()
        result = abba.reconstruct(b, geometry)
        ours = error(result.x, x)
        fbp = min(error(abba.fbp(b, geometry, window), x) for window in WINDOWS)
        ratios[case] = (ours / fbp, ours / best_error(geometry, b, x))
        row(case, result.iterations, f"{ours:.3f}", *(f"{ratio:.2f}" for ratio in ratios[case]))
    table("Summary", "Error over", "Problems", "Median", "Target", "Worst", "Target")
    for name, cases in (("all", TUNING + HELD_OUT), ("held out", HELD_OUT)):
        for what, values, targets in (
            ("FBP's best, textured", [ratios[c][0] for c in cases if c.textured], (0.92, 1.08)),
            ("the paper's best", [ratios[c][1] for c in cases], (1.0, 1.25)),
        ):
            figures = zip((np.median(values), max(values)), targets, strict=True)
            cells = [cell for value, most in figures for cell in against(value, "≤", most, "")]
            row(what, f"{len(values)}, {name}", *cells)


def measured(folder: Path) -> None:
    table(
        "From the even views, squared error over the best λ's",
        "Scan",
        "On the odd views",
        "Target",
        "Against their FBP",
    )
    for name, rows in MEASURED.items():
        for index in rows:
            scan = abba.load_scan(folder / name, rows=index)
            b = scan.sinogram
            even, odd = (scan.geometry.replace(angles=scan.angles[first::2]) for first in (0, 1))
            A, F = abba.projectors(odd, "filtered")
            chosen, other = abba.reconstruct(b[::2], even, denoise=None), F @ b[1::2]
            images = [chosen.x] + [
                abba.reconstruct(b[::2], even, regparam=chosen.regparam * 2**k).x
                for k in np.arange(-3, 3.1, 0.5)
            ]
            errors = np.array(
                [(abba.rre(A @ x, b[1::2]), abba.rre(x, other * (chosen.x != 0))) for x in images]
            )
            on_views, on_image = (errors[0] / errors.min(axis=0)) ** 2
            row(f"{name}, row {index}", *against(on_views, "≤", 1.04, ""), f"{on_image:.2f}")


if __name__ == "__main__":
    start()
    simulated()
    measured(Path(sys.argv[1]))
