"""Times work of full size beside ASTRA's own algorithms, from the host to the host."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abba._api.arrays import reconstruct
from abba._api.loading import load_scan
from abba._device import cuda
from abba._findings import silenced
from abba._geometry import FanBeam, ParallelBeam
from abba._operators import projectors
from abba._phantoms import add_noise, shepp_logan, shepp_logan_sinogram
from abba._selftest.speed import by_astra
from abba._solvers.hybrid import ab_gmres, ba_gmres

STACK = 1800, 128, 2048  # views, rows and columns
FAN = 50, 1024  # the views and the size of the paper's third problem
_STEPS, _PHOTONS = 30, 2e4

_Ways = dict[str, Callable[[], object]]  # the first is the peer


class Timing(NamedTuple):
    name: str
    seconds: float = math.nan
    ratio: float = math.nan  # to the peer's time
    host_share: float = math.nan  # of the time, in which no thread waited for the GPU
    failure: str = ""


def timings(device: str) -> Iterator[Timing]:
    with tempfile.TemporaryDirectory() as folder, silenced():
        for ways in (partial(_of_a_stack, device, Path(folder)), partial(_of_the_paper, device)):
            peer = math.nan
            for place, (name, way) in enumerate(ways().items()):
                began, waited = time.perf_counter(), cuda.load().seconds_waited()
                try:
                    way()
                except (MemoryError, RuntimeError) as error:
                    yield Timing(name, failure=f"{type(error).__name__}: {error}")
                    continue
                seconds = time.perf_counter() - began
                peer = peer if place else seconds
                waited = cuda.load().seconds_waited() - waited
                yield Timing(
                    name, seconds, seconds / peer, 1 - waited / seconds if place else math.nan
                )


def _of_a_stack(device: str, folder: Path) -> _Ways:
    """abba starts from counts in a file, and ASTRA from attenuation in memory."""
    views, rows, columns = STACK
    geometry = ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), columns)
    b = np.asarray(shepp_logan_sinogram(geometry) / columns * 5, np.float32)
    counts = np.lib.format.open_memmap(folder / "scan.npy", "w+", np.uint16, STACK)
    random = np.random.default_rng(0)
    for view, mean in zip(counts, _PHOTONS * np.exp(-b), strict=True):
        view[:] = mean + np.sqrt(mean) * random.standard_normal(view.shape, np.float32)
    counts.flush()
    scan = load_scan(folder / "scan.npy", arc=180, flats=_PHOTONS, axes="arc")
    size, index = f"{rows} x {columns}² x {views}", cuda.index_of(device)

    def each_slice() -> None:
        for _ in range(rows):
            by_astra("FBP_CUDA", geometry, b, index)

    return {
        f"{size}: ASTRA's FBP": each_slice,
        f"{size}: FBP, with corrections": partial(reconstruct, scan, method="fbp", device=device),
        f"{size}: the default, likewise": partial(reconstruct, scan, device=device),
    }


def _of_the_paper(device: str) -> _Ways:
    views, size = FAN
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
    geometry = FanBeam(angles, size, source_origin=1000.0)
    A, B = projectors(geometry, device=device)
    b = np.asarray(add_noise(A @ shepp_logan(geometry.image_shape).astype(np.float32), 0.015), "f4")
    name = "the paper's problem 3"
    cgls = partial(by_astra, "CGLS_CUDA", geometry, b, cuda.index_of(device), _STEPS)
    return {
        f"{name}: ASTRA's CGLS, {_STEPS} steps": cgls,
        f"{name}: AB-GMRES with GCV, {_STEPS} steps": partial(
            ab_gmres, A, B, b, "gcv", None, _STEPS
        ),
        f"{name}: BA-GMRES with GCV, {_STEPS} steps": partial(
            ba_gmres, A, B, b, "gcv", None, _STEPS
        ),
        f"{name}: the default": partial(reconstruct, b, geometry, device=device),
    }
