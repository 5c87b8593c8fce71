"""The `abba` command. Results go to stdout; progress, warnings and errors to stderr."""

from __future__ import annotations

import gc
import os
import sys
import traceback
from collections.abc import Sequence

import click

from abba import __version__
from abba._cli.check import check
from abba._cli.check_gpu import check_gpu
from abba._cli.demo import demo
from abba._cli.info import info
from abba._cli.messages import BUG, with_next_step
from abba._cli.reconstruct import reconstruct
from abba._cli.view import view
from abba.frontend import printable

_EXPECTED = (ValueError, TypeError, OSError, MemoryError, RuntimeError, ImportError)
_NEW_OBJECTS = 50_000  # between two runs of the collector


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="abba")
def abba() -> None:
    """Reconstruct X-ray CT scans.

    Try `abba demo`. Then look at a scan of your own with `abba check` or `abba view`, and make its
    image with `abba reconstruct`.
    """


for command in (check, check_gpu, demo, info, reconstruct, view):
    abba.add_command(command)


def program() -> int:
    """`main`, as a process of its own.

    Python's collector of cycles would go through all loaded libraries, again and again while more
    are loaded and once more at the end. A small scan would notice that.
    """
    gc.freeze()
    gc.set_threshold(_NEW_OBJECTS)
    try:
        status = main()
    except Exception:
        if os.environ.get("ABBA_TRACEBACK"):
            raise
        traceback.print_exc()
        click.echo(f"abba: error: {BUG}", err=True)
        status = 1
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 1 for an error, 2 for wrong usage, 3 for a failed check, 130 for Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # A pattern such as that of --flats must arrive whole, on Windows too.
        status = abba.main(arguments, "abba", standalone_mode=False, windows_expand_args=False)
        return int(status or 0)
    except click.ClickException as error:
        error.message = printable(error.message)  # type: ignore[misc]
        context = getattr(error, "ctx", None)
        if context is None or isinstance(error, click.exceptions.NoArgsIsHelpError):
            error.show()
        else:
            click.echo(f"{context.get_usage()}\n\nError: {error.format_message()}", err=True)
            click.echo(f"Run '{context.command_path} -h' for help.", err=True)
        return error.exit_code
    except click.Abort as abort:
        click.echo(
            ": ".join(filter(None, ["abba: interrupted", printable(abort.__cause__ or "")])),
            err=True,
        )
        return 130
    except _EXPECTED as error:
        if os.environ.get("ABBA_TRACEBACK"):
            raise
        click.echo(f"abba: error: {with_next_step(error)}", err=True)
        return 1
