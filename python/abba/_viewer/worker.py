"""Runs work off the window's thread, and hands its results back to that thread."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal

import abba

Tell = Callable[[Any], None]
Work = Callable[[threading.Event, Tell], None]  # gets its `cancel`, and tells what it has made

# The panel lists each finding. napari would show them once more, as notifications.
warnings.filterwarnings("ignore", category=UserWarning, module="concurrent.futures.thread")


class Worker(QObject):  # type: ignore[misc]
    """Does one piece of work at a time. A newer piece cancels the older, and drops its results."""

    _posted = Signal(object, object, object)

    def __init__(self, on_result: Tell, on_end: Callable[[Exception | None], None]) -> None:
        """Both functions are called on the window's thread. The second gets the work's error."""
        super().__init__()
        self._on_result, self._on_end = on_result, on_end
        self._thread = ThreadPoolExecutor(1, "abba")
        self._cancel = threading.Event()  # of the newest piece, which it also stands for
        self._future: Future[None] | None = None
        self.is_busy = False
        self._posted.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def start(self, work: Work) -> None:
        """Cancel what is under way, and begin this as soon as that has stopped."""
        self.drop()
        self.is_busy = True
        self._future = self._thread.submit(self._run, work, self._cancel)

    def cancel(self) -> None:
        """Ask the work to stop. It then ends with `abba.Cancelled`, unless it was done."""
        self._cancel.set()

    def drop(self) -> None:
        """Cancel the work, and hear no more of it."""
        self.cancel()
        self._cancel, self.is_busy = threading.Event(), False

    def stop(self) -> None:
        """Drop the work, and wait until its thread has left it."""
        self.drop()
        if self._future is not None:
            self._future.result()

    def _run(self, work: Work, cancel: threading.Event) -> None:
        def post(receiver: Tell, value: object) -> None:
            if cancel is self._cancel:
                self._posted.emit(cancel, receiver, value)

        try:
            if cancel.is_set():
                raise abba.Cancelled("the work was cancelled")
            work(cancel, lambda result: post(self._on_result, result))
        except Exception as error:
            post(self._end, error)
        else:
            post(self._end, None)

    def _deliver(self, cancel: threading.Event, receiver: Tell, value: object) -> None:
        if cancel is self._cancel:
            receiver(value)

    def _end(self, error: Exception | None) -> None:
        self.is_busy = False
        self._on_end(error)
