"""The panel: a scan, its settings and findings, and what can be done with them."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Slider
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QFormLayout,
    QPlainTextEdit,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

import abba
from abba import frontend
from abba._viewer.form import Form
from abba._viewer.layers import Layers
from abba._viewer.picture import Picture
from abba._viewer.previews import DEFAULT, FBP, Findings, Opened, Pictures, Previews
from abba._viewer.request import Request
from abba._viewer.sweep import Sweep
from abba._viewer.whole_run import WholeRun
from abba._viewer.widgets import button, field, group, plain_label
from abba._viewer.worker import Work, Worker

VIEWS = "Slice", "Projections", "Sinogram", "Sweep", "Volume"
_ON_REQUEST = "Sweep", "Volume"  # the views that only their buttons make
_NAME = "Reconstruct (abba-ct)"  # as napari calls the plug-in's widget
_WIDTH = 400  # pixels


def docked(viewer: Any) -> Panel:
    """The viewer's panel. If it has none, one is added."""
    if _NAME not in viewer.window.dock_widgets:
        viewer.window.add_dock_widget(Panel(viewer), name=_NAME, add_vertical_stretch=False)
    panel: Panel = viewer.window.dock_widgets[_NAME]
    return panel


class Panel(QScrollArea):  # type: ignore[misc]
    """Each change of a widget makes a new `Request`, for which the present view is made again."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.layers, self._previews = Layers(napari_viewer), Previews()
        self.worker = Worker(self._told, self._ended)
        self._scan: str | None = None  # as it was typed or chosen
        self._opened: Opened | None = None
        self._asked: Request | None = None  # the last request that was worked on
        self._made: set[str] = set()  # the views that are up to date
        self._making = ""  # the view that the worker is making
        self._saved: tuple[Request, Path] | None = None
        self._mask: np.ndarray | None = None  # of the outlines that are drawn

        self.path = field("", "a file or a folder", "The scan. It can also be dropped on napari.")
        self.view = ComboBox(choices=VIEWS, label="Show")
        self.index = Slider(min=0, max=0, label="Slice")
        self.form = Form(self._changed)
        self.draw = button("Draw", self._guarded(self._draw_support))
        self.sweep = Sweep(self.form, self._guarded(self._sweep), lambda: self.layers.plane)
        self.save = button("Save settings", self._guarded(self._save))
        self.copy = button("Copy command", self._guarded(self._copy))
        self.whole_run = WholeRun(self._guarded(self._reconstruct), self._show_volume, self.say)
        self.message = plain_label()
        self.findings = QPlainTextEdit(readOnly=True, minimumHeight=120)
        self._lay_out()

        self.path.native.editingFinished.connect(self._path_edited)
        self.view.changed.connect(lambda _: self._switched())
        self.index.changed.connect(lambda _: self._changed())
        napari_viewer.layers.events.removed.connect(self._layer_removed)
        self.destroyed.connect(self.worker.drop)
        self.destroyed.connect(self.whole_run.worker.drop)
        QApplication.instance().aboutToQuit.connect(self.stop)

    def _lay_out(self) -> None:
        choose = button("File…", self._choose_file), button("Folder…", self._choose_folder)
        self._rows = [
            group(self.path, *choose, label="Scan"),
            *(self.view, self.index, *self.form.widgets, group(self.draw, label="Support")),
            *self.sweep.widgets,
            *self.whole_run.widgets,
            group(self.save, self.copy, label="Settings"),
        ]
        column = QVBoxLayout(content := QWidget())
        column.addLayout(table := QFormLayout(verticalSpacing=3))
        for row in self._rows:
            table.addRow(row.label, row.native)
        column.addWidget(self.message.native)
        column.addWidget(self.findings, stretch=1)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setMinimumWidth(_WIDTH)

    def open(
        self, scan: str | None, options: dict[str, Any] | None = None, output: str | None = None
    ) -> None:
        """Show another scan. The settings of one that was shown do not carry over to it."""
        if options is not None or self._opened:
            self.form.write(options or {})
        self.worker.drop()
        self.layers.clear()
        self._previews.forget()
        self._opened = self._asked = self._mask = None
        self._made, self.path.value = set(), scan or ""
        self.findings.clear()
        self.whole_run.output.value = output or self.whole_run.output.value
        self._scan = scan
        self._select("Slice")
        self._changed()

    def request(self) -> Request:
        """What the widgets ask for now. A wrong value raises."""
        if not self._scan:
            raise ValueError("choose a scan, or drop one on the window")
        options = self.form.read() | ({} if self._mask is None else {"support": self._mask})
        frontend.check_options(**options)
        index = self.index.value if self._opened else None
        return Request(Path(os.path.expanduser(self._scan)).absolute(), options, index)

    def say(self, message: str | Exception) -> None:
        """Show how the work stands, or else an error."""
        is_error = isinstance(message, Exception)
        lines = (str(message) or type(message).__name__).splitlines() if message else []
        self.message.value = "Error: " * is_error + "\n".join(map(frontend.printable, lines))
        self.message.native.setStyleSheet("color: #ff7f6e" if is_error else "")

    def stop(self) -> None:
        """End all work, as the window is closing. A whole run can be resumed."""
        self.worker.stop()
        self.whole_run.worker.stop()

    def _guarded(self, action: Callable[[], None]) -> Callable[[], None]:
        """The action, with its error shown in the panel."""

        def guarded() -> None:
            try:
                action()
            except (ValueError, TypeError, OSError, ImportError) as error:
                self.say(error)

        return guarded

    def _changed(self) -> None:
        """Make the present view again, unless the widgets ask for what they did before."""
        try:
            request = self.request()
        except (ValueError, TypeError, OSError) as error:
            self.worker.drop()
            self._asked, self._made = None, set()
            self.say(error if self._scan else "Choose a scan, or drop one on the window.")
            return
        if not request.is_like(self._asked):
            self._asked, self._made = request, set()
            if self.view.value in _ON_REQUEST:
                self._select("Slice")
            self._refresh()

    def _switched(self) -> None:
        self._select(self.view.value)
        if self._asked is None and self.view.value not in _ON_REQUEST:
            self._changed()  # what failed for a slice may do for the projections
        else:
            self._refresh()

    def _select(self, view: str) -> None:
        with self.view.changed.blocked():
            self.view.value = view
        self.layers.show(view)
        self.sweep.use.enabled = view == "Sweep" and self.layers.has("Sweep")

    def _refresh(self) -> None:
        view, previews = self.view.value, self._previews
        makers = {"Slice": previews.slice, "Projections": previews.projections}
        maker = (makers | {"Sinogram": previews.sinogram}).get(view)
        if maker and self._asked and view not in self._made:
            self._start(view, partial(maker, self._asked))

    def _start(self, view: str, work: Work) -> None:
        self._making = view
        self.say("Working…" if self._opened else "Opening the scan…")
        self.worker.start(work)

    def _told(self, result: Opened | Findings | Pictures | abba.Progress) -> None:
        if isinstance(result, Opened):
            self._opened = result
            with self.index.changed.blocked():
                self.index.max, self.index.value = result.slices - 1, result.index
            self._asked = self._asked and replace(self._asked, index=result.index)
        elif isinstance(result, Findings):
            self.form.show_found(result.scan)
            self.findings.setPlainText("\n".join(f"• {line}" for line in result.lines))
        elif isinstance(result, Pictures):
            self.layers.put(result.view, result.layers)
            if result.layers.get(FBP) and not result.layers[DEFAULT]:
                self.say("This is FBP. abba's own slice follows…")
            if result.view == "Sweep":
                self._select("Sweep")
        else:
            self.say(f"Sweeping: {result.done} of {result.total}…")

    def _ended(self, error: Exception | None) -> None:
        self.say(error or "")
        if error is None:
            self._made.add(self._making)
        elif self._making != "Sweep":
            self._asked = None  # so the same settings can be tried again, once a file is mended

    def _sweep(self) -> None:
        request, (name, values) = self.request(), self.sweep.read()
        self._select("Slice")
        self.layers.clear("Sweep")
        self._start("Sweep", partial(self._previews.sweep, name, values, request))

    def _draw_support(self) -> None:
        if not self.layers.has("Slice"):
            raise ValueError("there is no slice to draw on yet")
        self._select("Slice")
        is_new = self.layers.support() is None
        outlines = self.layers.draw_support()
        if is_new:
            outlines.events.data.connect(self._outlined)
        self.say("Click around the object, and end with a double click.")

    def _outlined(self, event: Any) -> None:
        """The support is what lies inside any outline."""
        outlines = self.layers.support()
        if event.action.endswith("ed") and self._opened and outlines is not None:
            masks = outlines.to_masks(self._opened.scan.geometry.image_shape[-2:])
            self._mask = masks.any(axis=0) if len(masks) else None
            self._changed()

    def _layer_removed(self, event: Any) -> None:
        if self.layers.forget_if_deleted(event.value):
            self._mask = None
            self._changed()

    def _save(self) -> None:
        request = self.request()
        suggested = self._saved[1] if self._saved else Path("settings.toml").absolute()
        name, _ = QFileDialog.getSaveFileName(self, "Settings", str(suggested), "TOML (*.toml)")
        if name:
            request.save(Path(name))
            self._saved = request, Path(name)
            self.say(f"Saved {name}, for --config.")

    def _copy(self) -> None:
        request, output = self.request(), self.whole_run.name
        try:
            command = request.command(output)
        except ValueError:
            if not (self._saved and replace(self._saved[0], index=request.index).is_like(request)):
                raise ValueError(
                    "no flag can hold a drawn support or a list of angles; save the settings first"
                ) from None
            command = request.command(output, self._saved[1])
        QApplication.clipboard().setText(command)
        self.say(f"Copied: {command}")

    def _reconstruct(self) -> None:
        self.whole_run.run(self.request(), self.whole_run.name)

    def _show_volume(self, picture: Picture | None) -> None:
        self.layers.clear("Volume")
        if picture is not None:
            self._select("Volume")
            self.layers.put("Volume", {"volume": picture})

    def _path_edited(self) -> None:
        if self.path.value != (self._scan or ""):
            self.open(self.path.value)
        else:
            self._changed()

    def _choose_file(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "A scan's file")[0]:
            self.open(name)

    def _choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "A scan's folder"):
            self.open(name)
