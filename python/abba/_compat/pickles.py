"""The module paths that pickles from earlier releases name, and where their classes are now."""

import importlib
import sys

_MOVED = {
    "abba._scans.stored": "abba._formats.stored",
    "abba._scans.formats": "abba._formats",
    **{
        f"abba._scans.formats.{name}": f"abba._formats.{name}"
        for name in ("cil", "hdf5", "matlab", "npy", "tiff")
    },
}


def keep_old_paths() -> None:
    sys.modules.update({old: importlib.import_module(new) for old, new in _MOVED.items()})
