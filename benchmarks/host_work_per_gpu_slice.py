"""How much work does the host do for each slice of a run on a GPU?

No GPU is used. The CUDA code runs under cuda/emulation, and the processor time that this spends as
the device is taken off. The projectors' and the denoiser's kernels are left out, as their emulation
would take hours. So no image comes of it.
"""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import abba
from abba._formats.stored import Frames
from abba._reconstruct.sinks.array import ArraySink
from measure import against, row, start, table, views

sys.path.insert(0, str(Path(__file__).parent.parent / "cuda"))
import emulation

VIEWS, SIZE, PHOTONS = 1800, 2048, 2e4
FEW, MANY = 4, 12  # rows; the difference leaves out what a run does once
ROUNDS = 3  # the quickest run of each counts
_LEFT_OUT = "pad_rows crop_rows pad_image sample_lines spread_lines multiply restore"
_COUNTED = ("launches", "ffts", "waits", "allocations", "bytes_up", "bytes_down")


def emulated() -> tuple[Any, dict[str, int]]:
    """The emulation's counters, and those of the launches that are left out."""
    runtime = emulation.Runtime(emulation.build())
    module = sys.modules["abba._cuda"] = runtime.module()
    runtime.controls.capacity, skipped = 80 * 10**9, {"launches": 0, "ffts": 0}

    def skip(kind: str, count: int = 1, output: int | None = None) -> Any:
        def note(*arguments: Any) -> None:
            skipped[kind] += count
            if output is not None:
                arguments[output].clear()

        return note

    for name in _LEFT_OUT.split():
        setattr(module, name, skip("launches", 3 if name == "restore" else 1))
    module.crop_image, module.shrink = skip("launches", output=-1), skip("launches", 2)
    module.crop_rows = skip("launches", output=-1)
    module.Fft = lambda *_: mock.Mock(forward=skip("ffts"), inverse=skip("ffts"))
    return runtime.controls, skipped


def saved(folder: str, rows: int) -> Path:
    """Counts with a few stripes."""
    b = abba.shepp_logan_sinogram(abba.ParallelBeam(views(VIEWS), SIZE, SIZE * 9 // 10))
    gains = np.where(np.arange(SIZE) % 300 == 77, 0.9, 1)
    mean = (PHOTONS * gains * np.exp(-b / b.max())).astype("f4")[:, None]
    noise = np.random.default_rng(0).standard_normal((VIEWS, rows, SIZE), np.float32)
    np.save(path := Path(folder, f"{rows}.npy"), (mean + np.sqrt(mean) * noise).astype("u2"))
    return path


def spent(scan: abba.Scan, controls: Any, skipped: dict[str, int], **options: Any) -> Any:
    """The host's seconds without reading and writing, and then the counts."""
    excluded = [0.0]

    def apart(function: Any) -> Any:
        def timed(*arguments: Any) -> Any:
            began = time.thread_time()
            result = function(*arguments)
            excluded[0] += time.thread_time() - began
            return result

        return timed

    def now() -> Any:
        counts = [getattr(controls, name) + skipped.get(name, 0) for name in _COUNTED]
        return np.array([time.process_time() - controls.busy / 1e9 - excluded[0], *counts])

    # The clock starts with the first slab, as the calibration before it varies by more.
    marks: list[Any] = []
    with (
        mock.patch.object(Frames, "read_as_stored", apart(Frames.read_as_stored)),
        mock.patch.object(ArraySink, "write", apart(ArraySink.write)),
        mock.patch("abba._reconstruct.running.denoised.measure_quality", return_value=None),
        mock.patch("abba._reconstruct.running.schedule.on_gpus", noting(marks, now)),
    ):
        abba.reconstruct(scan, device="cuda", slab_rows=4, **options)
    return now() - marks[0]


def noting(marks: list[Any], now: Any) -> Any:
    from abba._reconstruct.running.gpus import on_gpus

    return lambda *arguments: marks.append(now()) or on_gpus(*arguments)  # type: ignore[func-returns-value]


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")
    controls, skipped = emulated()
    columns = "Host, ms", "Target", "Launches", "FFTs", "Waits", "Allocations", "MB up", "MB down"
    table(f"For each slice of {SIZE}² from {VIEWS} views", "Run", *columns)
    with tempfile.TemporaryDirectory() as scratch:
        paths = [saved(scratch, rows) for rows in (FEW, MANY)]
        for name, method, correct, target in (
            ("FBP", "fbp", True, 15),
            ("The default", "auto", True, 11),
            ("FBP, --no-correct", "fbp", False, 15),
            ("The default, --no-correct", "auto", False, 11),
        ):
            known = {"arc": 180, "flats": PHOTONS, "center": (SIZE - 1) / 2, "axes": "arc"}
            scans = (abba.load_scan(path, correct=correct, **known) for path in paths)
            few, many = (
                np.min([spent(scan, controls, skipped, method=method) for _ in range(ROUNDS)], 0)
                for scan in scans
            )
            seconds, *counts, up, down = (many - few) / (MANY - FEW)
            amounts = (f"{each:.1f}" for each in (*counts, up / 1e6, down / 1e6))
            row(name, *against(1e3 * seconds, "≤", target, ""), *amounts)
