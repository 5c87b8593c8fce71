"""Warnings, as the commands print them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from abba._checks import printable
from abba._diagnose.remarks import DataWarning


def warn(text: object, *_: object) -> None:
    click.echo(f"abba: warning: {printable(text)}", err=True)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Whatever Python's own filters say."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = warn  # type: ignore[assignment]
        yield
