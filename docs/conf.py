"""Sphinx's settings. Build the manual with `sphinx-build -W docs build/manual`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import abba

sys.path.insert(0, str(Path(__file__).parent))
from command_reference import MARKER, command_reference

project = "abba"
author = "the abba contributors"
release = abba.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False  # they would turn a flag's two dashes into one
default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False  # so that arguments which share a description stay together
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"abba {release}"
html_show_copyright = False
html_show_sourcelink = False


def _add_commands(_: Any, page: str, source: list[str]) -> None:
    if page == "cli":
        source[0] = source[0].replace(MARKER, command_reference())


def setup(app: Any) -> None:
    app.connect("source-read", _add_commands)
