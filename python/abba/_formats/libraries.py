"""The libraries that only some formats need."""

from __future__ import annotations

import importlib
from types import ModuleType


def optional(module: str, files: str, extra: str) -> ModuleType:
    """The module. If it is missing, the error names these files, and the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{files} need {module.partition('.')[0]}; from the source folder, "
            f'`pip install ".[{extra}]"`'
        ) from error
