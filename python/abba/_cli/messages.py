"""Warnings and errors, as the commands print them."""

from __future__ import annotations

import re

import click

from abba.frontend import UnreadableError, printable

BUG = "this is a fault of abba; please report it, with the lines above and the output of abba info"
# By abba's own measure, or by the words of the library that read it.
_CUT_SHORT = re.compile(
    r" is truncated|\(.*(truncated|\bEOF\b|end of (file|stream))", re.IGNORECASE
)
_NEXT_STEPS = (
    (FileNotFoundError, "check the path"),
    (PermissionError, "check the permissions, or choose another place"),
    (UnreadableError, "check that it is a whole scan, in a format that abba reads"),
    (MemoryError, "close other programs, or bin the data (--bin 2)"),
    (OSError, "check the path and the disk"),
    (ValueError | TypeError, "correct that and run again (--help explains each flag)"),
    (BaseException, "run abba info, which shows what this installation can do"),
)


def warn(text: object) -> None:
    click.echo(f"abba: warning: {printable(text)}", err=True)


def one_line(error: BaseException) -> str:
    return printable(str(error).replace("\n", " ").strip() or type(error).__name__)


def with_next_step(error: BaseException) -> str:
    """One line. Most messages end in their own advice, after a semicolon; the rest get some."""
    text = one_line(error)
    if "; " in text:
        return text
    if isinstance(error, UnreadableError) and _CUT_SHORT.search(text):
        return f"{text}; copy it again"
    return f"{text}; {next(step for kind, step in _NEXT_STEPS if isinstance(error, kind))}"
