"""The flags that commands share. Each has the name of the keyword that it sets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import click
from click.core import ParameterSource

from abba import frontend, set_threads
from abba._cli.config import configured

Group = Literal["scan", "image", "output"]
_Command = TypeVar("_Command", bound=Callable[..., object])


def of(group: Group) -> Callable[[_Command], _Command]:
    """A flag for each option of this group."""

    def decorate(command: _Command) -> _Command:
        # This is where click's own decorators leave a function's parameters, the last one first.
        vars(command).setdefault("__click_params__", []).extend(reversed(frontend.flags(group)))
        return command

    return decorate


def typed(*groups: Group) -> dict[str, Any]:
    """The options of these groups that are on the command line."""
    context = click.get_current_context()
    return {
        name: context.params[name]
        for group in groups
        for name in frontend.options(group)
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE
    }


def given(*groups: Group) -> dict[str, Any]:
    """The options of these groups that are on the command line or in its --config."""
    names = {name for group in groups for name in frontend.options(group)}
    values = configured(click.get_current_context())
    earlier = {name: value for name, value in values.items() if name in names}
    return frontend.overriding(earlier, typed(*groups))


def _apply_threads(
    context: click.Context, parameter: click.Parameter, count: int | None
) -> int | None:
    if count is not None:
        set_threads(count)
    return count


threads = click.option(
    "--threads",
    type=int,
    callback=_apply_threads,
    help="CPU threads, also on each worker of a cluster [default: all available].",
)
scratch = click.option(
    "--scratch",
    default="auto",
    metavar="FOLDER",
    help="The folder for a plain copy of a compressed scan, or none.",
)
force = click.option(
    "--force", is_flag=True, help="Replace existing output, and discard an unfinished run."
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the report, or the facts, as JSON."
)
