"""`abba info`."""

from __future__ import annotations

import json
from typing import Any

import click

from abba._cli import config, flags
from abba._cli.help import Command
from abba._cli.messages import warn
from abba.frontend import describe, installation, printable


@click.command(cls=Command)
@click.argument("scan", required=False)
@flags.as_json
@config.flag
@flags.of("scan")
@flags.threads
def info(scan: str | None, as_json: bool, threads: int | None, **_: object) -> None:
    """Show the build, SIMD level and GPU; or what is understood of SCAN."""
    facts: dict[str, Any] = (
        installation() if scan is None else describe(scan, **flags.given("scan"))
    )
    if as_json:
        click.echo(json.dumps(facts, indent=1))
        return
    warnings = facts.pop("warnings", ())
    for name, value in facts.items():
        click.echo(f"{name:<12}{printable(value)}")
    for warning in warnings:
        warn(warning)
