"""`abba check`."""

from __future__ import annotations

import json
from typing import Any

import click

from abba import load_scan
from abba._cli import checkup, config, flags, sheet
from abba._cli.help import Command
from abba._cli.pictures import picture_path
from abba._cli.quality import quality_lines
from abba.frontend import check_options, printable, readable_size, replacing


@click.command(cls=Command)
@click.argument("scan")
@click.option(
    "-o", "--output", metavar="PNG", help="The page [default: abba-check.png, numbered if taken]."
)
@flags.force
@flags.as_json
@config.flag
@flags.of("scan")
@flags.of("image")
@flags.threads
def check(scan: str, output: str | None, force: bool, as_json: bool, **_: object) -> None:
    """Draw one page of pictures and findings about SCAN, before a long run."""
    path = picture_path(output, "abba-check", force)
    settings, options = flags.given("image"), flags.given("scan")
    check_options(**settings)
    loaded = load_scan(scan, **options)
    if path.exists() and any(file.exists() and path.samefile(file) for file in loaded.files):
        raise FileExistsError(f"{path} is part of the scan; choose another output")
    found = checkup.check(loaded, options.get("memory"), **settings)
    lines = _lines(found.facts)
    with replacing(path) as file:
        sheet.draw(file, found, lines)
    if as_json:
        click.echo(json.dumps(found.facts | {"output": str(path.absolute())}, indent=1))
    else:
        click.echo("\n".join(map(printable, [*lines, f"wrote {path}"])))


def _suggestion(delta_beta: float | None) -> list[str]:
    if delta_beta is None:
        return []
    return [
        f"phase: --delta-beta {delta_beta:g} just removes the fringes at the object's outer edge"
    ]


def _of_the_beam(facts: dict[str, Any]) -> list[str]:
    """What was found of a tube's beam, where that is not among the corrections."""
    listed, steps = {each["step"] for each in facts["findings"]}, facts["steps"]
    names = ("scatter", "hardening", "metal", "header's corrections")
    return [f"{name}: {steps[name]}" for name in names if name in steps and name not in listed]


def _lines(facts: dict[str, Any]) -> list[str]:
    seconds = facts["seconds"]
    time = f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
    corrected = [
        f"{f['step']}: {f['found']}  ({f['flag']} turns that off)" for f in facts["findings"]
    ]
    return [
        f"{facts['steps']['selected']}; {facts['steps']['geometry']}",
        f"data: {facts['steps']['data']}",
        f"centre: {facts['steps']['center']}",
        *(corrected or ["nothing needs correcting in the sampled rows"]),
        *_of_the_beam(facts),
        *(f"warning: {warning}" for warning in facts["warnings"]),
        *_suggestion(facts["suggested_delta_beta"]),
        *quality_lines(facts),
        f"the full run gives {' x '.join(map(str, facts['shape']))} pixels in roughly {time} on "
        f"this CPU, within {readable_size(facts['memory'])} of memory",
    ]
