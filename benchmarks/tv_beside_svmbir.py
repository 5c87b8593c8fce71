"""How good and how fast is our total variation beside svmbir?

abba runs untuned. svmbir runs at its default `sharpness`, at the one that is best over all
problems, and at each problem's own best, which takes the true image to find. It is timed once it
has cached its matrix.
"""

from __future__ import annotations

import tempfile
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import svmbir

import abba
from measure import THREADS, row, seconds, start, table
from simulations.quality_problems import HELD_OUT, TUNING, Problem, error

PARALLEL = [case for case in TUNING + HELD_OUT if case.beam == "parallel"]
SHARPNESS = (-3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2, 3)  # each step of 1 halves its regularization


@dataclass(frozen=True)
class Figures:
    our_error: float
    our_seconds: float
    errors: list[float]  # of svmbir, for each sharpness
    seconds: list[float]


def measure(case: Problem) -> Figures:
    geometry, b, x = case.build()
    errors, times = [], []
    with tempfile.TemporaryDirectory() as cache:
        options = {"num_threads": THREADS, "verbose": 0, "svmbir_lib_path": cache}
        options |= {"num_rows": case.size, "num_cols": case.size}
        theirs = partial(svmbir.recon, b[:, None], geometry.angles, **options)
        theirs()
        for sharpness in SHARPNESS:
            began = time.perf_counter()
            image = theirs(sharpness=sharpness)[0].T  # its rows run along our columns
            times.append(time.perf_counter() - began)
            errors.append(error(image, x))
    ours = partial(abba.reconstruct, b, geometry, prior="tv", nonneg=True)
    return Figures(error(ours().x, x), seconds(ours, rounds=1)[0], errors, times)


def compare() -> None:
    table("Errors", "Problem", "Ours", *(f"Sharpness {value}" for value in SHARPNESS))
    found = []
    for case in PARALLEL:
        found.append(figures := measure(case))
        row(case, *(f"{value:.4f}" for value in (figures.our_error, *figures.errors)))

    ratios = np.array([each.our_error / np.array(each.errors) for each in found])
    times = np.array([each.seconds for each in found])
    our_time = sum(each.our_seconds for each in found)
    overall = int(np.median(ratios, axis=0).argmax())
    table(
        f"TV against svmbir, on {len(found)} problems that take abba {our_time:.1f} s",
        "Its sharpness",
        "Our error is lower on",
        "Median of ours over its",
        "Its time over ours",
    )
    for name, column in (
        ("0, its default", SHARPNESS.index(0)),
        (f"{SHARPNESS[overall]}, the best overall", overall),
        ("each problem's best", ratios.argmax(axis=1)),
    ):
        ratio, its_times = (values[np.arange(len(found)), column] for values in (ratios, times))
        row(
            name, np.sum(ratio < 1), f"{np.median(ratio):.2f}", f"{its_times.sum() / our_time:.0f}×"
        )


if __name__ == "__main__":
    start()
    compare()
