"""Times the solvers beside ASTRA's CGLS, from a host array to a host array."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from abba._api.arrays import reconstruct
from abba._checks import Array
from abba._device import cuda
from abba._geometry import Geometry, ParallelBeam
from abba._operators import projectors
from abba._operators.astra import load_astra
from abba._operators.unit_voxels import UnitVoxels
from abba._phantoms import add_noise, shepp_logan_sinogram
from abba._selftest.verdicts import require_astra
from abba._solvers.hybrid import ab_gmres, ba_gmres

_STEPS = 30
_SIZES = (16, 128, 512, 1024)
_QUICK = 1.0  # seconds for all of one size, within which the next is tried


def timings(device: str) -> tuple[str, dict[str, float]]:
    """The largest problem that is quick, and seconds by method. The first is the peer."""
    require_astra()
    for size in _SIZES:
        geometry = ParallelBeam(np.linspace(0, np.pi, 3 * size // 4, endpoint=False), size)
        seconds = {name: _seconds(way) for name, way in _ways(geometry, device).items()}
        if sum(seconds.values()) > _QUICK:
            break
    return f"{size} x {size} pixels, {len(geometry.vectors)} views", seconds


def _ways(geometry: Geometry, device: str) -> dict[str, Callable[[], object]]:
    b = np.asarray(add_noise(shepp_logan_sinogram(geometry), 0.01), np.float32)
    A, B = projectors(geometry, device=device)
    return {
        f"ASTRA's CGLS, {_STEPS} steps": lambda: by_astra(
            "CGLS_CUDA", geometry, b, cuda.index_of(device), _STEPS
        ),
        f"AB-GMRES with GCV, {_STEPS} steps": lambda: ab_gmres(A, B, b, "gcv", None, _STEPS),
        f"BA-GMRES with GCV, {_STEPS} steps": lambda: ba_gmres(A, B, b, "gcv", None, _STEPS),
        "reconstruct": lambda: reconstruct(b, geometry, device=device),
    }


def _seconds(way: Callable[[], object]) -> float:
    way()  # the first run loads the kernels
    began = time.perf_counter()
    way()
    return time.perf_counter() - began


def by_astra(algorithm: str, geometry: Geometry, b: Array, index: int, steps: int = 1) -> Array:
    """The image by one of ASTRA's own algorithms, such as "CGLS_CUDA". `b` has its rows first."""
    require_astra()
    astra = load_astra()
    scan, volume = UnitVoxels(geometry).geometry().to_astra()
    with cuda.current(index), ExitStack() as cleanup:

        def kept(manager: Any, key: int) -> int:
            cleanup.callback(manager.delete, key)
            return key

        astra.set_gpu_index(index)
        x = np.zeros(geometry.image_shape, np.float32)
        data = astra.data2d if geometry.ndim == 2 else astra.data3d
        projector = astra.create_projector("cuda" if geometry.ndim == 2 else "cuda3d", scan, volume)
        config = {
            "type": algorithm,
            "ProjectorId": kept(astra.projector if x.ndim == 2 else astra.projector3d, projector),
            "ProjectionDataId": kept(data, data.link("-sino", scan, b)),
            "ReconstructionDataId": kept(data, data.link("-vol", volume, x)),
        }
        astra.algorithm.run(kept(astra.algorithm, astra.algorithm.create(config)), steps)
    return x
