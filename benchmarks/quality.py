"""Quality beside the best Tikhonov image, svmbir and mbirjax: `python benchmarks/quality.py`."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import svmbir

import abba
from measure import THREADS, against, row, start, table, views
from paper_problems import problem
from quality_problems import HELD_OUT, TUNING, Problem, best_error


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return task(), time.perf_counter() - began


def svmbir_image(geometry: Any, b: Any, cache: str) -> Any:
    """With its defaults, on our grid. Its rows run along our columns."""
    size = geometry.image_shape[0]
    image = svmbir.recon(
        b[:, None],
        geometry.angles,
        num_rows=size,
        num_cols=size,
        num_threads=THREADS,
        verbose=0,
        svmbir_lib_path=cache,
    )
    return image[0].T


def measure(case: Problem, cache: str) -> dict[str, float]:
    geometry, b, x = case.build()
    A, B = abba.projectors(geometry)
    best = best_error(geometry, b, x)
    tv, tv_seconds = timed(partial(abba.reconstruct, b, geometry, prior="tv", nonneg=True))
    images = {
        "AB, stopped": abba.reconstruct(b, geometry, method="ab").x,
        "AB": abba.ab_gmres(A, B, b, stop=None).x,
        "BA": abba.ba_gmres(A, B, b, stop=None).x,
        "AB, restart 10": abba.ab_gmres(A, B, b, stop=None, restart=10).x,
        "L-curve": abba.ab_gmres(A, B, b, "lcurve", None).x,
        "GCV": abba.ab_gmres(A, B, b, "gcv", None).x,
        "TV": tv.x,
    }
    figures = {"best": best, "TV seconds": tv_seconds}
    if case.beam == "parallel":
        _, figures["svmbir cold"] = timed(partial(svmbir_image, geometry, b, cache))
        images["svmbir"], figures["svmbir seconds"] = timed(
            partial(svmbir_image, geometry, b, cache)
        )
    return figures | {name: abba.rre(image, x) / best for name, image in images.items()}


def suite() -> None:
    names = ["AB, stopped", "AB", "BA", "AB, restart 10", "L-curve", "GCV", "TV", "svmbir"]
    table("Error over the best", "Problem", "Best", *names)
    results = []
    with tempfile.TemporaryDirectory() as cache:
        for case in TUNING + HELD_OUT:
            results.append(found := measure(case, cache))
            row(
                f"{case}{' (held out)' * (case in HELD_OUT)}",
                *(f"{found[n]:.3f}" if n in found else "" for n in ["best", *names]),
            )
    table(
        "Summary: median / worst", "Method", f"All {len(results)}", f"The {len(HELD_OUT)} held out"
    )
    for name in names:
        groups = (
            [r[name] for r in some if name in r] for some in (results, results[len(TUNING) :])
        )
        row(name, *(f"{np.median(values):.2f} / {max(values):.2f}" for values in groups))
    both = [r for r in results if "svmbir" in r]
    totals = {
        name: sum(r[name] for r in both) for name in ("TV seconds", "svmbir seconds", "svmbir cold")
    }
    print(
        f"\nTV has the lower error on {sum(r['TV'] < r['svmbir'] for r in both)} of "
        f"{len(both)} parallel-beam problems."
    )
    print(
        "Seconds for all of them:",
        ", ".join(f"{name} {total:.1f}" for name, total in totals.items()),
    )


def single_targets() -> None:
    table("Single problems", "What", "Measured", "Target")
    case = problem(2)
    error = abba.rre(abba.reconstruct(case.b, case.geometry, prior="tv", nonneg=True).x, case.x)
    row(
        "TV and nonneg on the paper's problem 2, over the best",
        *against(error / best_error(case.geometry, case.b, case.x), "≤", 0.55),
    )
    geometry = abba.ParallelBeam(views(360), 256)
    x = abba.shepp_logan(256, oversample=3)
    sources = {
        "A": abba.projectors(geometry)[0] @ x,
        "exact integrals": abba.shepp_logan_sinogram(geometry),
    }
    for source, clean in sources.items():
        plain, filtered = (
            abba.ab_gmres(
                *abba.projectors(geometry, back),
                abba.add_noise(clean, 0.002),
                None,
                None,
                20,
                x_true=x,
            ).history.error
            for back in ("pixel", "filtered")
        )
        assert plain is not None and filtered is not None
        pairs = 1 + np.argmax(filtered <= plain[-1]) if filtered.min() <= plain[-1] else np.inf
        row(
            "Pairs that the filtered B needs for the plain B's error at 20 "
            f"({plain[-1]:.3f}), data from {source}",
            *against(pairs, "≤", 4, ""),
        )


if __name__ == "__main__":
    start()
    single_targets()
    suite()
