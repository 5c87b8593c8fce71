"""What the tests do otherwise on Windows and macOS."""

import os
import signal
import sys

import pytest

IS_WINDOWS = sys.platform == "win32"
KILL = signal.SIGTERM if IS_WINDOWS else signal.SIGKILL
KILLED = KILL if IS_WINDOWS else -KILL  # the exit status of a process that it ended


def not_on_windows(reason):
    return pytest.mark.skipif(IS_WINDOWS, reason=reason)


def send_to_self(number):
    """On Windows, `os.kill` ends the process whatever the number."""
    if IS_WINDOWS and number == signal.SIGINT:
        signal.raise_signal(number)
    else:
        os.kill(os.getpid(), number)
