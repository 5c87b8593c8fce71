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


class WordOrNumber(click.ParamType):  # type: ignore[type-arg]  # generic only in recent releases
    """One of some words, or a number. "none" gives None."""

    name = "word or number"

    def __init__(
        self, words: tuple[str, ...], number: type | None = None, any_text: bool = False
    ) -> None:
        self.words, self.number, self.any_text = words, number, any_text

    def get_metavar(self, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return f"[{'|'.join([*self.words, 'NUMBER'] if self.number else self.words)}]"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> object:
        if value.lower() in self.words:
            return None if value.lower() == "none" else value.lower()
        try:
            if self.number is not None:
                return self.number(value)
        except ValueError:
            if self.any_text:
                return value
        self.fail(f"{value!r} is not one of {self.get_metavar(param, ctx)}", param, ctx)


def of(group: Group) -> Callable[[_Command], _Command]:
    """A flag for each option of this group."""

    def decorate(command: _Command) -> _Command:
        for name, option in reversed(frontend.options(group).items()):
            command = _flag(name, option)(command)
        return command

    return decorate


def _flag(name: str, option: frontend.Option) -> Callable[[_Command], _Command]:
    flag, default, text = option.flag, option.default, option.help
    if True not in option.words:
        text += "" if default is None else f"  [default: {default}]"
        return click.option(flag, name, type=_type_of(option), metavar=option.metavar, help=text)
    if default or "auto" in option.words:
        text += "  [default: where needed]" * (default == "auto")
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=text)
    return click.option(flag, is_flag=True, help=text)


def _type_of(option: frontend.Option) -> click.ParamType | type:  # type: ignore[type-arg]
    words = tuple(str(word or "none") for word in option.words)
    if not (words or option.number):
        return str
    if option.takes_text or "none" in words or (words and option.number):
        return WordOrNumber(words, option.number, option.takes_text)
    return option.number or click.Choice(words)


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
force = click.option(
    "--force", is_flag=True, help="Replace existing output, and discard an unfinished run."
)
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the report, or the facts, as JSON."
)
