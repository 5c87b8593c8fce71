"""The CUDA back end beside ASTRA's CGLS_CUDA, on a real GPU: `python benchmarks/gpu.py`."""

from __future__ import annotations

from functools import partial

import abba
from measure import row, seconds, table
from paper_problems import problem


def main() -> None:
    try:
        abba.projectors(abba.ParallelBeam([0.0], 1), device="cuda")
    except (RuntimeError, ImportError) as reason:
        print(f"skipped: {reason}")
        return
    import astra

    print(astra.get_gpu_info())
    table(
        "100 iterations, from host data to a host image",
        "Problem",
        "Method",
        "abba",
        "CGLS_CUDA",
        "Ratio",
    )
    for number in (2, 3):
        case = problem(number)
        case.A, case.B = abba.projectors(case.geometry, device="cuda")
        projector = astra.create_projector("cuda", *case.geometry.to_astra())
        cgls = partial(astra.create_reconstruction, "CGLS_CUDA", projector, case.b, 100)
        for method in ("ab", "ba"):
            ours, theirs = seconds(partial(case.solve, method, "gcv"), cgls)
            row(
                number,
                f"{method.upper()}, GCV",
                f"{ours:.3f} s",
                f"{theirs:.3f} s",
                f"{theirs / ours:.2f}×",
            )


if __name__ == "__main__":
    main()
