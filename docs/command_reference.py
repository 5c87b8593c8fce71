"""The reference of the command line, as Markdown that is made from the commands themselves."""

from __future__ import annotations

import inspect
import re

import click

from abba._cli import abba
from abba._cli.help import GROUPS, Command, flag_of

MARKER = "<!-- Sphinx puts the commands and their flags here. -->"
_ORDER = "reconstruct", "check", "view", "info", "demo", "check-gpu"


def command_reference() -> str:
    """A section for each command. A flag that several share is explained under the first."""
    explained: set[tuple[str, str]] = set()
    parts = []
    for name in sorted(abba.commands, key=_ORDER.index):
        command = abba.commands[name]
        context = click.Context(command, info_name=f"abba {name}")
        usage = command.get_usage(context).removeprefix("Usage: ")
        parts += [f"## abba {name}", f"```text\n{usage}\n```", inspect.cleandoc(command.help or "")]
        flags = {
            flag_of(flag): record
            for flag in command.params
            if isinstance(flag, click.Option) and (record := flag.get_help_record(context))
        }
        flags.pop("h", None)
        if name == "reconstruct":
            for title, members in GROUPS.items():
                parts += [f"### {title}", _table([flags[flag] for flag in members.split()])]
        elif isinstance(command, Command):
            shared = [f"`--{flag}`" for flag, record in flags.items() if record in explained]
            if own := [record for record in flags.values() if record not in explained]:
                parts.append(_table(own))
            parts.append(f"It takes these flags of `reconstruct`: {', '.join(shared)}.")
        else:
            parts.append(_table(list(flags.values())))
        explained.update(flags.values())
    return "\n\n".join(parts)


def _table(flags: list[tuple[str, str]]) -> str:
    lines = ["| Flag | Meaning |", "| --- | --- |"]
    for spelling, meaning in flags:
        choices = spelling.replace("|", r" \| ")
        meaning = re.sub(r"--[a-z-]+", r"`\g<0>`", meaning)
        lines.append(f"| `{choices}` | {meaning} |")
    return "\n".join(lines)
