"""Warnings and errors, as the commands print them."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from abba._checks import printable
from abba._findings import DataWarning, logged, logger


def warn(text: object, *_: object) -> None:
    click.echo(f"abba: warning: {printable(text)}", err=True)


def one_line(error: BaseException) -> str:
    return printable(str(error).replace("\n", " ").strip() or type(error).__name__)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Within it every finding is printed, whatever Python's own filters say."""
    logged.clear()
    logger.addHandler(printer := _Printer())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = warn  # type: ignore[assignment]
            yield
    finally:
        logger.removeHandler(printer)
