"""`abba view`."""

from __future__ import annotations

import click

from abba._cli import config, flags
from abba._cli.help import Command
from abba._viewer import launch
from abba.frontend import check_options


@click.command(cls=Command)
@click.argument("scan", required=False)
@click.option("-o", "--output", metavar="OUT", help="The image that its button Reconstruct writes.")
@flags.of("output")
@config.flag
@flags.of("scan")
@flags.of("image")
@flags.scratch
@flags.threads
# These let a command of `reconstruct` be tried as it stands. The window asks before it replaces.
@click.option("--force", "--resume", "--json", "-q", "--quiet", "unused", is_flag=True, hidden=True)
def view(scan: str | None, output: str | None, scratch: str, **_: object) -> None:
    """Look at SCAN in napari, try settings on a slice, and reconstruct it."""
    options = flags.given("scan", "image", "output")
    check_options(**options)
    launch.view(scan, options, output, scratch=scratch)
