"""Total variation beside svmbir and mbirjax: `python benchmarks/peers.py`.

The peers have their defaults, and are timed on a second call: svmbir has then cached its matrix,
and mbirjax has compiled its kernels. A peer's name as an argument runs only that one.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import abba
from measure import THREADS, against, row, seconds, start, table
from quality_problems import HELD_OUT, TUNING, Problem

Solve = Callable[[], Any]
PARALLEL = [case for case in TUNING + HELD_OUT if case.beam == "parallel"]


def with_svmbir(geometry: Any, b: Any, folder: str) -> Solve:
    import svmbir

    size = geometry.image_shape[0]
    options = {"num_threads": THREADS, "verbose": 0, "svmbir_lib_path": folder}
    recon = partial(svmbir.recon, num_rows=size, num_cols=size, **options)
    return lambda: recon(b[:, None], geometry.angles)[0].T  # its rows run along our columns


def with_mbirjax(geometry: Any, b: Any, folder: str) -> Solve:
    import mbirjax

    model = mbirjax.ParallelBeamModel(b[:, None].shape, np.asarray(geometry.angles))
    model.set_params(verbose=0)
    recon = partial(model.recon, print_logs=False, logfile_path=f"{folder}/recon.log")
    return lambda: np.asarray(recon(b[:, None])[0])[:, :, 0]


def compare(name: str, peer: Callable[[Any, Any, str], Solve], cases: list[Problem]) -> None:
    table(name, "Problem", "Its error", "Ours", "Its first call, s", "Its second, s", "Ours, s")
    figures = []
    for case in cases:
        geometry, b, x = case.build()
        ours, images = partial(abba.reconstruct, b, geometry, prior="tv", nonneg=True), []
        with tempfile.TemporaryDirectory() as folder:
            theirs = peer(geometry, b, folder)
            times = seconds(lambda f=theirs, kept=images: kept.append(f()), theirs, rounds=1)
        times += seconds(ours, rounds=2)
        figures.append([abba.rre(images[0], x), abba.rre(ours().x, x), *times])
        row(case, *(f"{value:.3f}" for value in figures[-1]))
    its_error, our_error, first, second, our_time = np.transpose(figures)
    table(f"TV against {name}", "What", "Measured", "Target")
    row("Lower error", f"{np.sum(our_error < its_error)} of {len(cases)}", "")
    row("Median error over its", f"{np.median(our_error / its_error):.2f}", "")
    row("Seconds in all", ", ".join(f"{t.sum():.1f}" for t in (first, second, our_time)), "")
    row("Its time over ours", *against(second.sum() / our_time.sum(), "≥", 25))


if __name__ == "__main__":
    start()
    # mbirjax takes about a minute for a problem, so it gets every sixth.
    for name, peer, step in (("svmbir", with_svmbir, 1), ("mbirjax", with_mbirjax, 6)):
        if name in sys.argv or len(sys.argv) == 1:
            compare(name, peer, PARALLEL[::step])
