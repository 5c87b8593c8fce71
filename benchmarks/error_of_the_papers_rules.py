"""How near do the paper's methods and total variation come to the best Tikhonov image?"""

from __future__ import annotations

import sys

import numpy as np

import abba
from measure import against, row, start, table, views
from simulations.paper_problems import problem
from simulations.quality_problems import HELD_OUT, TUNING, Problem, best_error, error


def measure(case: Problem) -> dict[str, float]:
    geometry, b, x = case.build()
    A, B = abba.projectors(geometry)
    best = best_error(geometry, b, x)
    images = {
        "AB, stopped": abba.reconstruct(b, geometry, method="ab").x,
        "AB": abba.ab_gmres(A, B, b, stop=None).x,
        "BA": abba.ba_gmres(A, B, b, stop=None).x,
        "AB, restart 10": abba.ab_gmres(A, B, b, stop=None, restart=10).x,
        "L-curve": abba.ab_gmres(A, B, b, "lcurve", None).x,
        "GCV": abba.ab_gmres(A, B, b, "gcv", None).x,
        "Weighted GCV": abba.ab_gmres(A, B, b, "wgcv", None).x,
        "TV": abba.reconstruct(b, geometry, prior="tv", nonneg=True).x,
    }
    return {"best": best} | {name: error(image, x) / best for name, image in images.items()}


def suite() -> None:
    names = ["AB, stopped", "AB", "BA", "AB, restart 10", "L-curve", "GCV", "Weighted GCV", "TV"]
    table("Error over the best", "Problem", "Best", *names)
    results = []
    for case in TUNING + HELD_OUT:
        results.append(found := measure(case))
        row(f"{case}{' (held out)' * (case in HELD_OUT)}", *(f"{v:.3f}" for v in found.values()))
    table(
        "Summary: median / worst", "Method", f"All {len(results)}", f"The {len(HELD_OUT)} held out"
    )
    for name in names:
        groups = ([r[name] for r in some] for some in (results, results[len(TUNING) :]))
        row(name, *(f"{np.median(values):.2f} / {max(values):.2f}" for values in groups))


def rules() -> None:
    """Each rule's error on the paper's problems, beside that of the best λ in the same space."""
    runs = [(number, method) for number in (1, 2, 3) for method in ("ab", "ba")]
    table("RRE after 100 iterations", "Rule", *(f"{n}, {method.upper()}" for n, method in runs))
    cases = {number: problem(number) for number in (1, 2, 3)}
    for rule in (None, "lcurve", "gcv", "wgcv", "dp", "auto", "optimal"):
        results = [cases[n].solve(method, rule, x_true=cases[n].x) for n, method in runs]
        row(rule, *(f"{result.history.error[-1]:.3f}" for result in results))


def single_targets() -> None:
    table("Single problems", "What", "Measured", "Target")
    case = problem(2)
    tv = error(abba.reconstruct(case.b, case.geometry, prior="tv", nonneg=True).x, case.x)
    row(
        "TV and nonneg on the paper's problem 2, over the best",
        *against(tv / best_error(case.geometry, case.b, case.x), "≤", 0.55),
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
    for part in (rules, single_targets, suite):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
