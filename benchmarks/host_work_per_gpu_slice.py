"""How much work does the host do for each slice of a run on a GPU?

No GPU is used. The CUDA code runs under cuda/emulation, and the processor time that this spends as
the device is taken off. The projectors' and the denoiser's kernels are counted but not run, as
their emulation would take hours. So no image comes of it.
"""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import abba
from abba._formats.stored import Frames
from abba._operators.fourier_device import DeviceParallel
from abba._reconstruct.running.gpus import on_gpus
from abba._reconstruct.sinks.array import ArraySink
from measure import against, row, start, table, views

sys.path.insert(0, str(Path(__file__).parent.parent / "cuda"))
import emulation

VIEWS, SIZE, PHOTONS = 1800, 2048, 2e4
SLAB_ROWS = 4  # few, as most waits come once for each slab
FEW, MANY = 24, 48  # rows; the difference leaves out what a run does until it is under way
ROUNDS = 2  # the quickest run of each counts
_COUNTED = ("launches", "ffts", "waits", "allocations", "bytes_up", "bytes_down")


def emulated() -> Any:
    """The counters of an emulated card of 80 GB."""
    runtime = emulation.Runtime(emulation.build())
    module = sys.modules["abba._cuda"] = runtime.module()
    runtime.controls.capacity = 80 * 10**9

    def only_counted(function: Callable[..., None]) -> Callable[..., None]:
        def counted(*arguments: Any) -> None:
            runtime.library.emulation_set_dry(1)
            function(*arguments)
            runtime.library.emulation_set_dry(0)
            arguments[-1].clear()

        return counted

    for owner, names in (
        (DeviceParallel, ("project", "backproject")),
        (module, ("shrink", "restore", "halve", "add_doubled")),
    ):
        for name in names:
            setattr(owner, name, only_counted(getattr(owner, name)))
    return runtime.controls


def saved(folder: str, rows: int) -> Path:
    """Counts with a few stripes."""
    b = abba.shepp_logan_sinogram(abba.ParallelBeam(views(VIEWS), SIZE, SIZE * 9 // 10))
    gains = np.where(np.arange(SIZE) % 300 == 77, 0.9, 1)
    mean = (PHOTONS * gains * np.exp(-b / b.max())).astype("f4")[:, None]
    noise = np.random.default_rng(0).standard_normal((VIEWS, rows, SIZE), np.float32)
    np.save(path := Path(folder, f"{rows}.npy"), (mean + np.sqrt(mean) * noise).astype("u2"))
    return path


def spent(scan: abba.Scan, controls: Any, **options: Any) -> Any:
    """The host's seconds without reading and writing, and then the counts."""
    excluded, marks = [0.0], []

    def reading(*arguments: Any, read: Any = Frames.read_as_stored) -> Any:
        began = time.thread_time()
        counts = read(*arguments)
        excluded[0] += time.thread_time() - began
        return counts

    def now() -> Any:
        counts = [getattr(controls, name) for name in _COUNTED]
        return np.array([time.process_time() - controls.busy / 1e9 - excluded[0], *counts])

    def between_marks(*arguments: Any) -> Any:
        """The clock starts with the first slab, as the decisions before it vary by more."""
        marks.append(now())
        yield from on_gpus(*arguments)
        marks.append(now())

    emulation.settle(controls)
    with (
        mock.patch.object(Frames, "read_as_stored", reading),
        mock.patch.object(ArraySink, "write", lambda *_: None),
        mock.patch.object(ArraySink, "finish"),
        mock.patch("abba._reconstruct.running.denoised.measure_quality", return_value=None),
        mock.patch("abba._reconstruct.running.schedule.on_gpus", between_marks),
    ):
        abba.reconstruct(scan, device="cuda", slab_rows=SLAB_ROWS, **options)
    return marks[1] - marks[0]


if __name__ == "__main__":
    start()
    abba.set_threads(1)  # so that the time of reading is one thread's, and can be taken off
    warnings.simplefilter("ignore")
    controls = emulated()
    table(
        f"For each slice of {SIZE}² from {VIEWS} views",
        *("Run", "Host, ms", "Target", "Waits", "Target", "Allocations", "Target"),
        *("Launches and FFTs", "MB up", "MB down"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        paths = [saved(scratch, rows) for rows in (FEW, MANY)]
        for correct in (True, False):
            known = {"arc": 180, "flats": PHOTONS, "center": (SIZE - 1) / 2, "axes": "arc"}
            scans = [abba.load_scan(path, correct=correct, **known) for path in paths]
            for name, method in (("FBP", "fbp"), ("The default", "auto")):
                few, many = (
                    np.min([spent(scan, controls, method=method) for _ in range(ROUNDS)], 0)
                    for scan in scans
                )
                seconds, launches, ffts, waits, allocations, up, down = (many - few) / (MANY - FEW)
                row(
                    name + ", --no-correct" * (not correct),
                    *against(1e3 * seconds, "≤", 8, ""),
                    *against(waits, "≤", 5, ""),
                    *against(allocations, "≤", 0, ""),
                    *(f"{each:.1f}" for each in (launches + ffts, up / 1e6, down / 1e6)),
                )
