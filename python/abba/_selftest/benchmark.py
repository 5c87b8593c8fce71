"""Times work of full size beside ASTRA's own algorithms, from the host to the host."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abba._api.arrays import reconstruct
from abba._checks import Array
from abba._corrections.binning import mean_of_blocks
from abba._device import cuda
from abba._findings import silenced
from abba._geometry import FanBeam
from abba._metrics import rre
from abba._operators import projectors
from abba._per_row.shadows import field_of_view
from abba._phantoms import add_noise, shepp_logan
from abba._selftest import subjects
from abba._selftest.speed import by_astra
from abba._selftest.verdicts import Absent, require_astra
from abba._solvers.hybrid import ab_gmres, ba_gmres

# The views, the rows and the columns of each scan.
STACK, CONE, FEW_VIEWS = (1800, 128, 2048), (720, 512, 512), (60, 32, 1024)
FAN = 50, 1024  # the views and the size of the paper's third problem
_STEPS = 30
_CELLS = 8  # across an image that is judged; their means hold neither its noise nor its streaks
_WRONG = 0.1  # the error of those means, from which the image counts as wrong


@dataclass(frozen=True)
class Timing:
    """A figure that is not known is NaN."""

    name: str
    seconds: float = math.nan
    ratio: float = math.nan  # to the time of the peer, which is the first way of each problem
    host_share: float = math.nan  # of the time, in which no thread waited for the GPU
    error: float = math.nan  # of the middle slice, against the true one
    verdict: str = "ok"  # or "FAILED", or "skipped"
    detail: str = ""


class _Problem(NamedTuple):
    truth: Array  # the middle slice
    in_view: Array  # marks the pixels of that which count
    ways: dict[str, Callable[[], Array]]  # each gives that slice; the first is ASTRA's


def timings(device: str) -> Iterator[Timing]:
    """A problem that cannot be set up is reported, and the others are still timed."""
    problems: dict[str, Callable[[str, Path], _Problem]] = {
        "{1} x {2}² x {0}".format(*STACK): partial(_scan, STACK, False),
        "cone of {1} x {2}² x {0}".format(*CONE): partial(_scan, CONE, True),
        "{1} x {2}² x {0} views".format(*FEW_VIEWS): partial(_scan, FEW_VIEWS, False),
        "the paper's problem 3": _of_the_paper,
    }
    for title, make in problems.items():
        with tempfile.TemporaryDirectory() as folder, silenced():
            try:
                problem = make(device, Path(folder))
            except Exception as error:
                yield _not_timed(title, error)
                continue
            peer = math.nan
            for place, (name, way) in enumerate(problem.ways.items()):
                timing = _timed(f"{title}: {name}", way, problem)
                if place == 0:
                    peer, timing = timing.seconds, replace(timing, host_share=math.nan)
                yield replace(timing, ratio=timing.seconds / peer)
            del problem


def _timed(name: str, way: Callable[[], Array], problem: _Problem) -> Timing:
    try:
        way()  # the first run loads kernels, plans FFTs and fills the file cache
        began, waited = time.perf_counter(), cuda.load().seconds_waited()
        image = way()
        seconds, waited = time.perf_counter() - began, cuda.load().seconds_waited() - waited
    except Exception as error:  # whatever it is belongs in the report
        return _not_timed(name, error)
    image, truth = image * problem.in_view, problem.truth * problem.in_view
    timing = Timing(name, seconds, host_share=1 - waited / seconds)
    if not np.isfinite(image).all():
        return replace(timing, verdict="FAILED", detail="the image has NaN or Inf values")
    side = max(len(image) // _CELLS, _CELLS)
    coarse = rre(*(mean_of_blocks(each[None], side, side) for each in (image, truth)))
    if coarse > _WRONG:
        timing = replace(timing, verdict="FAILED", detail=f"the image is wrong by {coarse:.0%}")
    return replace(timing, error=rre(image, truth))


def _not_timed(name: str, error: Exception) -> Timing:
    if isinstance(error, Absent | MemoryError):
        return Timing(name, verdict="skipped", detail=str(error))
    return Timing(name, verdict="FAILED", detail=f"{type(error).__name__}: {error}")


def _scan(shape: tuple[int, int, int], is_cone: bool, device: str, folder: Path) -> _Problem:
    """abba starts from counts in a file, and ASTRA from attenuation in memory, in its own order."""
    if is_cone:
        require_astra()
    subject, index, middle = (
        subjects.spheres(folder, shape, is_cone),
        cuda.index_of(device),
        shape[1] // 2,
    )
    geometry, by_rows = subject.geometry, np.ascontiguousarray(subject.attenuation().swapaxes(0, 1))

    engine = "auto" if is_cone else "fourier"  # which needs no ASTRA

    def peer() -> Array:
        if is_cone:
            return np.asarray(by_astra("FDK_CUDA", geometry, by_rows, index)[middle])
        return [by_astra("FBP_CUDA", geometry, b, index) for b in by_rows][middle]

    def ours(**options: Any) -> Array:
        return np.array(
            reconstruct(subject.scan, device=device, engine=engine, **options).x[middle]
        )

    name = "FDK" if is_cone else "FBP"
    ways: dict[str, Callable[[], Array]] = {
        f"ASTRA's {name}": peer,
        f"{name}, with corrections": partial(ours, method="fbp"),
        "the default": ours,
    }
    return _Problem(subject.true_slice(middle), field_of_view(geometry, 0.45 * shape[2]), ways)


def _of_the_paper(device: str, folder: Path) -> _Problem:
    require_astra()
    views, size = FAN
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
    geometry = FanBeam(angles, size, source_origin=1000.0)
    A, B = projectors(geometry, device=device)
    truth = shepp_logan(geometry.image_shape).astype(np.float32)
    b = np.asarray(add_noise(projectors(geometry)[0] @ truth, 0.015), np.float32)
    cgls = partial(by_astra, "CGLS_CUDA", geometry, b, cuda.index_of(device), _STEPS)
    ways: dict[str, Callable[[], Array]] = {
        f"ASTRA's CGLS, {_STEPS} steps": cgls,
        f"AB-GMRES with GCV, {_STEPS} steps": lambda: ab_gmres(A, B, b, "gcv", None, _STEPS).x,
        f"BA-GMRES with GCV, {_STEPS} steps": lambda: ba_gmres(A, B, b, "gcv", None, _STEPS).x,
        "the default": lambda: reconstruct(b, geometry, device=device).x,
    }
    return _Problem(truth, field_of_view(geometry, 0.4 * size), ways)
