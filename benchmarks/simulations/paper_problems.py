"""The paper's three test problems. As there, the data are made by the reconstruction's own A."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import abba
from measure import added_megabytes, views


@dataclass
class Problem:
    geometry: abba.Geometry
    A: abba.Projector
    B: abba.Projector
    x: NDArray[np.float32]
    b: NDArray[np.float32]
    noise_norm: float

    def solve(
        self, method: str, regparam: Any, stop: str | None = None, **options: Any
    ) -> abba.Result:
        solver = getattr(abba, method if method.startswith("ls") else f"{method}_gmres")
        return solver(self.A, self.B, self.b, regparam, stop, noise_norm=self.noise_norm, **options)  # type: ignore[no-any-return]


def problem(number: int, back: str = "pixel") -> Problem:
    geometry, noise = {
        1: (abba.ParallelBeam(views(180), 128), 0.001),
        2: (abba.ParallelBeam(views(50), 128), 0.025),
        3: (abba.FanBeam(views(50, 360), 1024, source_origin=1000.0), 0.015),
    }[number]
    A, B = abba.projectors(geometry, back)
    x = abba.shepp_logan(geometry.image_shape)
    clean = abba.projectors(geometry)[0] @ x
    b = abba.add_noise(clean, noise)
    return Problem(geometry, A, B, x, b, float(np.linalg.norm(b - clean)))


def solve_megabytes(number: int, method: str, regparam: Any, restart: int | str | None) -> float:
    case = problem(number)
    return added_megabytes(lambda: case.solve(method, regparam, restart=restart))
