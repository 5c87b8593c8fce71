"""Draws the pictures of the tutorial and the gallery, from the code on those pages."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from matplotlib import pyplot

from abba._cli import main

DOCS = Path(__file__).resolve().parent
PICTURES = DOCS / "pictures"


def draw_tutorial() -> None:
    for command, drawn, name in (
        ("check rock.h5", "abba-check", "tutorial-check"),
        ("reconstruct rock.h5 -o volume.tif", "volume", "tutorial-preview"),
    ):
        main(command.split())
        shutil.copy(f"{drawn}.png", PICTURES / f"{name}.png")


def draw_gallery() -> None:
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    start, *examples = re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    names: dict[str, Any] = {}
    exec(start, names)
    for number, example in enumerate(examples, start=1):
        exec(example, names)
        pyplot.savefig(PICTURES / f"gallery-{number}.png")
        pyplot.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(["demo", "--save-scan", "rock.h5"])
        draw_tutorial()
        draw_gallery()
        os.chdir(DOCS)
