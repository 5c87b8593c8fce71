"""Opens napari with the panel, or says what is missing for that."""

from __future__ import annotations

import importlib.util
import os
import subprocess
import sys
from typing import Any

_LIBRARIES = "napari", "magicgui", "qtpy", "tomli_w"
_INSTALL = 'from the source folder, `pip install ".[view]"`, with Python 3.11 or later'
_ELSEWHERE = "log in with ssh -X or a remote desktop, or use abba check, which draws a PNG"
_NO_QT, _NO_OPENGL = 11, 12
# Qt ends its whole process if it cannot open a window, so another process tries that first.
_TRIAL = f"""
import importlib.util, sys
if not any(map(importlib.util.find_spec, ["PySide6", "PyQt6", "PyQt5"])):
    sys.exit({_NO_QT})
from qtpy.QtGui import QGuiApplication, QOpenGLContext
application = QGuiApplication([])
sys.exit(0 if QOpenGLContext().create() else {_NO_OPENGL})
"""


def check_usable() -> None:
    """Raises if napari is not installed, or cannot open a window here."""
    for name in _LIBRARIES:
        if importlib.util.find_spec(name) is None:
            raise ImportError(f"abba view needs {name}; {_INSTALL}")
    places = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"
    if sys.platform == "linux" and not any(map(os.environ.get, places)):
        raise RuntimeError(f"abba view needs a display, and DISPLAY is not set; {_ELSEWHERE}")
    trial = subprocess.run([sys.executable, "-I", "-c", _TRIAL], capture_output=True, text=True)
    if trial.returncode == _NO_QT:
        raise ImportError(f"abba view needs Qt; {_INSTALL}")
    if trial.returncode == _NO_OPENGL:
        raise RuntimeError(
            "abba view needs OpenGL, which this display does not offer; install Mesa's drivers, "
            f"or {_ELSEWHERE}"
        )
    if trial.returncode:
        lines = trial.stderr.strip().splitlines() or ["Qt gave no reason"]
        reason = lines[-1] if lines[0].startswith("Traceback") else lines[0]
        raise RuntimeError(
            f"abba view cannot open a window ({reason}); check the display and the system's "
            f"libraries for Qt, such as libxcb-cursor0 and libEGL, or {_ELSEWHERE}"
        )


def view(scan: str | None, options: dict[str, Any], output: str | None, **of_the_run: Any) -> None:
    """Show the scan with these keywords of `reconstruct_file`, until the window is closed."""
    check_usable()
    import napari

    from abba._viewer.panel import docked

    # Qt takes flags of its own from the command line. For it, --reverse mirrors the window.
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        panel = docked(napari.Viewer(title="abba"))
    finally:
        sys.argv = arguments
    panel.whole_run.keywords = of_the_run
    panel.open(scan, options, output)
    try:
        napari.run()
    finally:
        panel.stop()
