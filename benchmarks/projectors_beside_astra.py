"""How fast are the 2D projectors and the paper's solver beside ASTRA, and beside their limits?"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import astra
import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

import abba
from abba import _core
from measure import THREADS, against, cpu, in_new_process, row, seconds, start, table, views
from simulations.paper_problems import problem, solve_megabytes

GEOMETRIES = {
    "parallel, 512² × 360": (abba.ParallelBeam(views(360), 512), 30),
    "parallel, 1024² × 50": (abba.ParallelBeam(views(50), 1024), 30),
    "fan, 1024² × 50 (problem 3)": (problem(3).geometry, 20),
}


def pairs(geometry: abba.Geometry, count: int = 1, engine: str = "native") -> Callable[[], None]:
    A, B = abba.projectors(geometry, engine=engine)
    image = abba.shepp_logan(geometry.image_shape)

    def run() -> None:
        for _ in range(count):
            B @ (A @ image)

    return run


def projectors() -> None:
    levels = _core.simd_levels()[::-1]
    table(
        "Forward + back against ASTRA's CPU pair",
        "Geometry",
        "ASTRA",
        "abba",
        "Ratio",
        "Target",
        *(f"With {level}" for level in levels[1:]),
    )
    for name, (geometry, target) in GEOMETRIES.items():
        ten = pairs(geometry, 10)

        def at(level: str, ten: Callable[[], None] = ten) -> None:
            abba.set_simd(level)
            ten()
            abba.set_simd()

        theirs, *ours = seconds(
            pairs(geometry, engine="astra"), *(partial(at, level) for level in levels), rounds=3
        )
        ratios = [10 * theirs / time for time in ours]
        row(
            name,
            f"{1e3 * theirs:.0f} ms",
            f"{100 * ours[0]:.1f} ms",
            *against(ratios[0], "≥", target),
            *(f"{r:.3g}×" for r in ratios[1:]),
        )


def solver() -> None:
    table("100 iterations", "What", "Seconds", "Ratio", "Target")
    large, small = problem(3), problem(2)
    runs = {
        "AB, L-curve": ("ab", "lcurve", 1.15),
        "AB, GCV": ("ab", "gcv", 1.15),
        "BA, GCV": ("ba", "gcv", 1.7),
    }
    bare, *times = seconds(
        pairs(large.geometry, 100), *(partial(large.solve, m, rule) for m, rule, _ in runs.values())
    )
    for (name, (*_, target)), time in zip(runs.items(), times, strict=True):
        row(
            f"Problem 3, {name}, against 100 bare pairs",
            f"{time:.2f}",
            *against(time / bare, "≤", target),
        )

    rules = ("lcurve", "gcv", "dp", "auto")
    for method in ("ab", "ba"):
        plain, *hybrid = seconds(
            *(partial(small.solve, method, rule) for rule in (None, *rules)), rounds=30
        )
        for rule, time in zip(rules, hybrid, strict=True):
            row(
                f"Problem 2, {method.upper()}, {rule}, against no regularization",
                f"{time:.3f}",
                *against(time / plain, "≤", 1.3),
            )

    projector = astra.create_projector("line_fanflat", *large.geometry.to_astra())
    W = astra.OpTomo(projector)  # wrapped, as SciPy 1.18 cannot multiply by it
    wrapped = LinearOperator(W.shape, lambda x: W.FP(x).ravel(), W.rmatvec, dtype=W.dtype)
    peers = {
        "ASTRA's CPU CGLS": lambda: astra.create_reconstruction("CGLS", projector, large.b, 100),
        "SciPy's `lsqr` on `astra.OpTomo`": lambda: lsqr(wrapped, large.b.ravel(), 0, 0, 0, 0, 100),
    }
    for name, peer in peers.items():
        theirs, ours = seconds(peer, partial(large.solve, "ab", "gcv"), rounds=1)
        row(f"Problem 3, {name}, against our AB", f"{theirs:.0f}", *against(theirs / ours, "≥", 18))


def growth() -> None:
    table("Growth and memory", "What", "Measured", "Target")

    def solve(count: int, size: int) -> Callable[[], abba.Result]:
        geometry = abba.ParallelBeam(views(count), size)
        b = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.02)
        return partial(abba.ab_gmres, *abba.projectors(geometry), b, "gcv", None)

    base, more_views, more_pixels = seconds(solve(50, 324), solve(500, 324), solve(50, 1024))
    row(
        "Time of AB for ten times the views (324², 50 to 500)", *against(more_views / base, "≤", 12)
    )
    row(
        "Time of AB for ten times the pixels (324² to 1024²)", *against(more_pixels / base, "≤", 12)
    )
    for name, method, restart, target in (
        ("AB", "ab", None, 80),
        ("BA", "ba", None, 500),
        ("BA restarted every 10", "ba", 10, 120),
    ):
        row(
            f"Peak memory added by problem 3, {name}",
            *against(
                in_new_process(solve_megabytes, 3, method, "gcv", restart), "≤", target, " MB"
            ),
        )


def limits() -> None:
    hertz = 1e6 * float(cpu("cpu MHz") or "nan")
    table(
        f"Kernels, in nominal cycles ({hertz / 1e9:.1f} GHz) of one thread per pixel and view",
        "Geometry",
        "Forward",
        "Back",
        "Transpose",
    )
    for name, (geometry, _) in GEOMETRIES.items():
        (A, B), At = abba.projectors(geometry), abba.projectors(geometry, "transpose")[1]
        image = abba.shepp_logan(geometry.image_shape)
        data = A @ image
        times = seconds(
            *(partial(M.__matmul__, v) for M, v in ((A, image), (B, data), (At, data))), rounds=20
        )
        row(name, *(f"{time * THREADS * hertz / (image.size * len(data)):.2f}" for time in times))

    table("Gram-Schmidt in problem 3, BA", "What", "GB/s")
    large = problem(3)
    basis = np.ones(
        (THREADS, 50 * large.x.size // THREADS), np.float32
    )  # as large as the average basis
    with ThreadPoolExecutor(THREADS) as pool:
        ab, ba, stream = seconds(
            partial(large.solve, "ab", None),
            partial(large.solve, "ba", None),
            lambda: [list(pool.map(np.max, basis)) for _ in range(10)],
            rounds=3,
        )
    row(
        "One read of the basis per iteration, over the time that BA takes beyond AB",
        f"{5050 * large.x.nbytes / (ba - ab) / 1e9:.0f}",
    )
    row(
        "NumPy reading an array of that size once, on as many threads",
        f"{10 * basis.nbytes / stream / 1e9:.0f}",
    )


if __name__ == "__main__":
    start()
    for part in (projectors, solver, growth, limits):
        part()
