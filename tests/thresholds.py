"""The named numbers of `_diagnose`, and a way to try other values for them."""

import ast
import importlib
import sys
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import abba._diagnose

FOLDER = Path(abba._diagnose.__file__).parent
OF_THE_SOLVE = {"coverage", "extent", "neighbours", "noise", "overhang", "ray_noise", "support"}


def sources():
    """Each module's name within `_diagnose`, and its text."""
    for path in sorted(FOLDER.rglob("*.py")):
        parts = path.relative_to(FOLDER).with_suffix("").parts
        if module := ".".join(part for part in parts if part != "__init__"):
            yield module, path.read_text(encoding="utf-8")


@cache
def named():
    """From names such as "air._FAINT" or "counts._ZIGZAG[1]" to the line that sets each."""
    found = {}
    for module, text in sources():
        loaded = importlib.import_module(f"abba._diagnose.{module}")
        for node in ast.parse(text).body:
            if not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)):
                continue
            name, line = node.targets[0].id, text.splitlines()[node.lineno - 1]
            value = getattr(loaded, name)
            if isinstance(value, tuple):
                found |= {f"{module}.{name}[{index}]": line for index in range(len(value))}
            elif isinstance(value, int | float):
                found[f"{module}.{name}"] = line
    return found


def needs_image(threshold):
    return threshold.split(".")[0] in OF_THE_SOLVE


@contextmanager
def scaled(threshold, factor):
    """With the threshold multiplied, also in the modules that import it."""
    path, _, index = threshold.rstrip("]").partition("[")
    module, name = f"abba._diagnose.{path}".rsplit(".", 1)
    own = getattr(sys.modules[module], name)
    values = list(own) if index else [own]
    value = values[int(index or 0)]
    values[int(index or 0)] = round(value * factor) if isinstance(value, int) else value * factor
    importers = [each for key, each in sys.modules.items() if key.startswith("abba.")]
    with ExitStack() as stack:
        for holder in [sys.modules[module]] if name.startswith("_") else importers:
            if vars(holder).get(name) is own:
                changed = tuple(values) if index else values[0]
                stack.enter_context(mock.patch.object(holder, name, changed))
        yield
