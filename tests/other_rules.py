"""Stands in for a later release, whose rules decide otherwise."""

import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import abba

DECIDING = ("abba._diagnose", "abba._decide")
_SEARCHES = str(Path(abba.__file__).with_name("_diagnose"))


def thresholds():
    """Each named real number that a decision rests on, with its module."""
    return [
        (module, name, value)
        for path, module in sorted(sys.modules.items())
        if path.startswith(DECIDING)
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, float)
    ]


def change_thresholds(setattr=setattr, factor=1.7):
    """Multiply them all. In the tests' own process, pass the `setattr` of a monkeypatch."""
    found = thresholds()
    assert len(found) > 100
    for module, name, value in found:
        setattr(
            module, name, value * factor if value * factor < 1 or value >= 1 else value / factor
        )


@contextmanager
def noting_searches():
    """Gives a set, which gets the name of each function of `_diagnose` that runs, in any thread."""
    called = set()

    def note(frame, event, _):
        code = frame.f_code
        is_method = code.co_varnames[:1] == ("self",)  # such as a property of what was measured
        if event == "call" and code.co_filename.startswith(_SEARCHES) and not is_method:
            called.add(code.co_name)

    sys.setprofile(note)
    threading.setprofile(note)
    try:
        yield called
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
