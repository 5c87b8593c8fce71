"""How much of a run is serial, and how fast would it be on many cores?

A run is planned for 64 threads, and its tasks then run one after another and are timed. From those
times follows the run's on any number of threads. That is a calculation: it assumes that the tasks
do not wait for the memory, for the disk or for Python's lock.
"""

from __future__ import annotations

import math
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import abba
from abba import _blocks, _cli, _core
from abba._reconstruct.running import slabs
from measure import row, start, table
from simulations.large_scans import write_cone, write_stack

MANY = 64
CORES = (2, 8, 32, MANY)


@dataclass
class Work:
    """One task, or the whole run: its seconds, and the jobs that it shared out."""

    seconds: float = 0.0
    core_jobs: list[tuple[int, float]] = field(default_factory=list)  # tasks and seconds
    python_jobs: list[tuple[str, list[Work]]] = field(default_factory=list)

    @property
    def serial(self) -> float:
        """Its seconds outside of all jobs."""
        in_python = sum(task.seconds for _, tasks in self.python_jobs for task in tasks)
        return self.seconds - in_python - sum(total for _, total in self.core_jobs)

    def seconds_on(self, threads: float) -> float:
        """Its time on so many threads."""
        in_core = sum(
            in_rounds(tasks, total / tasks, threads) for tasks, total in self.core_jobs if tasks
        )
        return self.serial + in_core + sum(job_on(tasks, threads) for _, tasks in self.python_jobs)


def in_rounds(tasks: int, each: float, threads: float) -> float:
    return each * math.ceil(tasks / max(int(threads), 1))


def job_on(tasks: list[Work], threads: float) -> float:
    """Tasks that run at the same time share the threads for their own jobs."""
    times = [task.seconds_on(threads / min(len(tasks), threads)) for task in tasks]
    return max(in_rounds(len(tasks), sum(times) / len(tasks), threads), *times)


RUNNING: list[Work] = []  # the run, its current task, that task's own, and so on


def timed(task: Callable[[], Any]) -> tuple[Work, Any]:
    RUNNING.append(work := Work())
    outcome, began = [], time.perf_counter()
    work.core_jobs = _core.jobs_of(lambda: outcome.append(task()))
    work.seconds = time.perf_counter() - began
    return RUNNING.pop(), outcome[0]


class InTurn(Executor):
    """Stands in for a pool of threads. It runs each task at once, and times it."""

    def __init__(self, threads: int) -> None:
        frame = sys._getframe(1)
        while frame.f_code.co_filename == _blocks.__file__ and frame.f_back:
            frame = frame.f_back
        self._tasks: list[Work] = []
        name = f"{Path(frame.f_code.co_filename).name}: {frame.f_code.co_name}"
        RUNNING[-1].python_jobs.append((name, self._tasks))

    def submit(self, task: Callable[..., Any], /, *arguments: Any) -> Future[Any]:
        work, outcome = timed(partial(task, *arguments))
        self._tasks.append(work)
        (future := Future()).set_result(outcome)
        return future


def logged(arguments: list[str]) -> Work:
    """The work of this command, once its libraries are loaded."""
    command = partial(_cli.main, [*arguments, "--force", "--quiet", "--threads", str(MANY)])
    with (
        mock.patch.object(_blocks, "ThreadPoolExecutor", InTurn),
        mock.patch.object(slabs, "ThreadPoolExecutor", InTurn),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        runs = [timed(command) for _ in range(2)]
    assert all(status == 0 for _, status in runs)
    return runs[1][0]


def report(name: str, work: Work) -> None:
    table(name, "Threads", "Calculated seconds", "Speed-up", "Share of the time that is serial")
    for threads in (1, *CORES):
        seconds = work.seconds_on(threads)
        speed_up, serial = work.seconds / seconds, work.serial / seconds
        row(threads, f"{seconds:.1f}", f"{speed_up:.2f}", f"{serial:.0%}")

    lost: Counter[str] = Counter()
    for tasks, total in work.core_jobs:
        if 0 < tasks < MANY:
            lost["the core's jobs"] += total / tasks - total / MANY
    for job, tasks in work.python_jobs:
        lost[job] += job_on(tasks, MANY) - sum(task.seconds for task in tasks) / MANY
    table(f"With fewer tasks ready than {MANY} threads", "Stage", "Seconds lost")
    row("all serial work", f"{work.serial:.2f}")
    for job, seconds in lost.most_common(6):
        row(job, f"{seconds:.2f}")


def cone(folder: Path) -> None:
    arguments = ["reconstruct", *write_cone(folder), "-o", str(folder / "out.tif")]
    report("The default for a cone of 448 × 512² × 720", logged(arguments))


def stack(folder: Path) -> None:
    arguments = ["reconstruct", *write_stack(folder / "scan.h5"), "-o", str(folder / "out.tif")]
    report("The default for a stack of 32 × 2048² × 1800", logged(arguments))


if __name__ == "__main__":
    start()
    for part in (cone, stack):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            abba.set_threads()
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))
