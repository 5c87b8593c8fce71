"""Ctrl-C during a run whose work can be saved."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE = 0.5  # seconds, in which work that is nearly done may still be finished


class Interrupted(BaseException):
    """The work under way is given up after Ctrl-C, so that what is done can be saved."""


class Interrupt(threading.Event):
    """Once it is set, each solve stops after its current step, and no new one begins."""

    def __init__(self) -> None:
        super().__init__()
        self.iterating: set[range] = set()  # the slabs that have an iterate, which is worth a wait
        self._deadline = float("inf")

    def set(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + _GRACE)
        super().set()

    def check(self) -> None:
        """Raises `Interrupted` if it was set a moment ago, and no iterate would be lost."""
        if time.monotonic() > self._deadline and not self.iterating:
            raise Interrupted


@contextmanager
def deferring_interrupt(requested: threading.Event) -> Iterator[None]:
    """The first Ctrl-C lets the solves stop and be saved. A second one acts at once."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def note(*_: object) -> None:
        requested.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
