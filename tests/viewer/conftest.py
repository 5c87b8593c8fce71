"""A real napari window with the panel in it. On Linux it lies on a virtual screen of its own."""

import os
import shutil
import subprocess
import sys
import time

import pytest


@pytest.fixture(scope="session")
def screen(tmp_path_factory):
    for library in ("napari", "PySide6"):
        pytest.importorskip(library, reason="the extra view is not installed")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("NAPARI_CONFIG", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"):  # not the user's own
            patch.setenv(name, str(tmp_path_factory.mktemp("napari") / "settings.yaml"))
        if sys.platform != "linux":
            yield
            return
        if not shutil.which("Xvfb"):
            pytest.skip("Xvfb is not installed")
        # It ends with its last client, as Qt would abort this process if it ended before.
        command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1500x950x24", "-terminate"]
        server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        patch.setenv("DISPLAY", f":{int(server.stdout.readline())}")
        patch.setenv("QT_QPA_PLATFORM", "xcb")
        from napari.qt import get_qapp

        get_qapp()
        yield


class User:
    """Works the widgets with the mouse and the keyboard."""

    def __init__(self, viewer, panel):
        self.viewer, self.panel = viewer, panel

    def wait(self, until=None):
        from qtpy.QtWidgets import QApplication

        workers = self.panel.worker, self.panel.whole_run.worker
        deadline = time.monotonic() + 300
        while not (until() if until else not any(worker.is_busy for worker in workers)):
            assert time.monotonic() < deadline, self.panel.message.value
            QApplication.processEvents()
            time.sleep(0.002)

    def click(self, widget):
        from qtpy.QtCore import QPoint, Qt
        from qtpy.QtTest import QTest

        assert widget.enabled
        place = QPoint(8, widget.native.height() // 2)  # a check box ends with its text
        QTest.mouseClick(widget.native, Qt.MouseButton.LeftButton, pos=place)

    def type(self, widget, text):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        widget.native.selectAll()
        QTest.keyClick(widget.native, Qt.Key.Key_Delete)
        QTest.keyClicks(widget.native, text)
        QTest.keyClick(widget.native, Qt.Key.Key_Return)

    def choose(self, widget, text):
        widget.native.setCurrentText(text)
        assert widget.value == text

    def answer(self, text):
        """Presses this button of the next dialog. The list that it gives will hold the question."""
        from qtpy.QtCore import Qt, QTimer
        from qtpy.QtWidgets import QApplication

        questions = []

        def press():
            if (box := QApplication.activeModalWidget()) is None:
                QTimer.singleShot(10, press)
                return
            is_plain = box.textFormat() == Qt.TextFormat.PlainText
            questions.append(box.text() if is_plain else "as HTML")
            fitting = [each for each in box.buttons() if each.text().replace("&", "") == text]
            fitting[0].click() if fitting else box.reject()

        QTimer.singleShot(0, press)
        return questions

    def open(self, path, **options):
        self.panel.open(os.fspath(path), options)
        self.wait()

    def layer(self, name):
        return self.viewer.layers[name]


@pytest.fixture(scope="session")
def _window(screen):
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1400, 900)
    yield User(viewer, viewer.window.add_plugin_dock_widget("abba-ct", "Reconstruct")[1])
    viewer.close()


@pytest.fixture
def user(_window, empty_folder, monkeypatch):
    """Qt only prints an exception in a slot, so those are gathered, and fail the test."""
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    yield _window
    _window.panel.stop()
    _window.panel.open(None, {})
    _window.panel.sweep.setting.value, _window.panel.sweep.count.value = "roll", 9
    _window.panel.sweep.setting.value = "centre"  # which empties the sweep's ends too
    _window.viewer.layers.clear()
    assert raised == []
