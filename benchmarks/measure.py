"""Timing and reporting for all benchmarks. Peers take turns, so that noise hits them alike."""

from __future__ import annotations

import multiprocessing
import platform
import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import abba

THREADS = 2
PICTURES = Path(__file__).parent.parent / "docs" / "pictures"


def start() -> None:
    abba.set_threads(THREADS)
    print(f"{cpu('model name') or platform.machine()}, {abba.get_simd()}, {THREADS} threads")


def cpu(field: str) -> str:
    found = re.search(rf"^{field}\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return found[1] if found else ""


def seconds(*tasks: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The best time of each."""
    times = np.zeros((rounds, len(tasks)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        tasks[index]()
        times[turn, index] = time.perf_counter() - began
    return [float(best) for best in times.min(axis=0)]


def table(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def against(value: float, sign: str, target: float, unit: str = "×") -> Iterable[str]:
    """The cells "measured" and "target"."""
    met = value >= target if sign == "≥" else value <= target
    return f"{value:.3g}{unit}", f"{sign} {target:g}{unit}" + ("" if met else " (missed)")


def status_megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6


def added_megabytes(task: Callable[[], Any]) -> float:
    """How far the task raises the peak of resident memory above what is held now."""
    Path("/proc/self/clear_refs").write_text("5")
    before = status_megabytes("VmRSS")
    task()
    return status_megabytes("VmHWM") - before


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Memory that an earlier run has freed would hide part of this one's."""
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), abba.set_threads, (THREADS,)
    ) as pool:
        return pool.submit(function, *arguments).result()


def views(count: int, degrees: float = 180) -> NDArray[np.float64]:
    return np.deg2rad(np.linspace(0, degrees, count, endpoint=False))
