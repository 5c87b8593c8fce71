"""Warnings and errors, as the commands print them."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from abba._checks import printable
from abba._findings import DataWarning, logged, logger
from abba._formats.stored import UnreadableError

BUG = "this is a fault of abba; please report it, with the lines above and the output of abba info"
_NEXT_STEPS = (
    (FileNotFoundError, "check the path"),
    (PermissionError, "check the permissions, or choose another place"),
    (UnreadableError, "check that it is a whole scan, and copy it again if it is not"),
    (MemoryError, "close other programs, or bin the data (--bin 2)"),
    (OSError, "check the path and the disk"),
    (ValueError | TypeError, "correct that and run again (--help explains each flag)"),
    (BaseException, "run abba info, which shows what this installation can do"),
)


def warn(text: object, *_: object) -> None:
    click.echo(f"abba: warning: {printable(text)}", err=True)


def one_line(error: BaseException) -> str:
    return printable(str(error).replace("\n", " ").strip() or type(error).__name__)


def with_next_step(error: BaseException) -> str:
    """One line. Most messages end in their own advice, after a semicolon; the rest get some."""
    text = one_line(error)
    if "; " in text:
        return text
    return f"{text}; {next(step for kind, step in _NEXT_STEPS if isinstance(error, kind))}"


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
