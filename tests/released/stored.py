"""Gives a test its own copy of what a release stored."""

import os
import shutil
from pathlib import Path

from released.make import STAMP

RELEASED = Path(__file__).parent
ROUNDING = 2e-3  # of float32 solves with an automatic λ, between one CPU type and another


def restored(release, folder):
    """A copy of what the release stored, with the times that its journals know the scans by."""
    copy = shutil.copytree(RELEASED / release, folder / "stored")
    for path in copy.iterdir():
        os.utime(path, ns=(STAMP, STAMP))
    return copy
