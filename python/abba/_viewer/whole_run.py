"""The widgets that reconstruct the whole volume to a file."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ProgressBar
from qtpy.QtWidgets import QFileDialog

import abba
from abba import frontend
from abba._viewer.picture import Picture
from abba._viewer.request import Request
from abba._viewer.volumes import volume
from abba._viewer.widgets import ask, button, field, group
from abba._viewer.worker import Tell, Worker

_REPLACE, _RESUME = "Replace", "Resume"


class WholeRun:
    """It has a worker of its own, so the user can go on trying settings meanwhile."""

    def __init__(
        self,
        start: Callable[[], None],
        on_volume: Callable[[Picture | None], None],
        say: Callable[[str | Exception], None],
    ) -> None:
        self._on_volume, self._say = on_volume, say
        self.keywords: dict[str, Any] = {}  # further ones of `reconstruct_file`, for every run
        self.output = field("", "volume.tif", "The file. Its ending chooses the format.")
        self.start, self.cancel = button("Reconstruct", start), button("Cancel", self._cancel)
        self.bar = ProgressBar(value=0)
        self.widgets = [
            group(self.output, button("…", self._choose), label="Output"),
            group(self.start, self.cancel, self.bar),
        ]
        self.worker = Worker(self._told, self._ended)
        self._running: tuple[Request, str] | None = None
        self._set_running(False)

    @property
    def name(self) -> str:
        """The output as an absolute path. A last slash, which asks for a folder, is kept."""
        text = os.path.expanduser(self.output.value.strip() or "volume.tif")
        return os.path.abspath(text) + "/" * text.endswith(("/", os.sep))

    def run(self, request: Request, output: str, **how: bool) -> None:
        """Begin the run. Without `force` abba refuses to replace a file, and the user is asked."""
        frontend.check_output(output, [request.path])
        keywords: dict[str, Any] = request.options | self.keywords | how

        def work(cancel: threading.Event, tell: Tell) -> None:
            report = abba.reconstruct_file(
                request.path, output, progress=tell, cancel=cancel, **keywords
            )
            tell(volume(Path(output), report))
            tell("\n".join([f"Wrote {output}.", *(f"Warning: {w}" for w in report["warnings"])]))

        self._running = None if how.get("force") else (request, output)
        self._set_running(True)
        self.worker.start(work)

    def _told(self, result: abba.Progress | Picture | str) -> None:
        if isinstance(result, abba.Progress):
            self.bar.max, self.bar.value = max(result.total, 1), result.done
            self.bar.native.setFormat(f"{result.stage} %p%")
        elif isinstance(result, Picture):
            self._on_volume(result)
        else:
            self._say(result)

    def _ended(self, error: Exception | None) -> None:
        self._set_running(False)
        if isinstance(error, abba.Cancelled):
            self._say("Cancelled. The finished slabs are kept, and Reconstruct can resume the run.")
        elif self._running and isinstance(error, FileExistsError) and "--force" in str(error):
            self._ask_about(error, *self._running)
        elif error is not None:
            self._say(error)

    def _ask_about(self, error: FileExistsError, request: Request, output: str) -> None:
        what = frontend.printable(str(error).rpartition("; pass --")[0] or error)
        answers = [_RESUME] * ("--resume to complete" in str(error)) + [_REPLACE]
        answer = ask(self.output, f"{what}. {' or '.join(answers).capitalize()} it?", answers)
        if answer is not None:
            self._on_volume(None)  # Windows cannot replace a file that is shown
            self.run(request, output, force=answer == _REPLACE, resume=answer == _RESUME)

    def _set_running(self, is_running: bool) -> None:
        self.start.enabled, self.cancel.enabled = not is_running, is_running
        self.bar.value = 0
        self.bar.native.setFormat("reading" if is_running else "")

    def _cancel(self) -> None:
        self.worker.cancel()

    def _choose(self) -> None:
        unasked = QFileDialog.Option.DontConfirmOverwrite  # the run asks, for all of its files
        name, _ = QFileDialog.getSaveFileName(
            self.output.native, "The volume", self.name, options=unasked
        )
        self.output.value = name or self.output.value
