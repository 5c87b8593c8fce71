"""The flags that commands share. Each has the name of the keyword that it sets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from abba._cli.config import configured
from abba._options import CHOICE, SWITCH, Accepts, Options
from abba._reconstruct.methods.table import METHODS
from abba._reconstruct.planning.settings import Settings
from abba._runtime import set_threads

_Command = TypeVar("_Command", bound=Callable[..., object])
# A flag overrules these in a --config too, as they cannot hold beside it.
_REPLACES = {"angles": ("arc", "sweeps"), "arc": ("angles", "angle_column", "angle_unit")}
_FROM_PYTHON = ("<array of shape", "denoiser ")  # how a report names what it cannot hold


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


def _type_of(accepts: Accepts) -> click.ParamType | type:  # type: ignore[type-arg]
    words = tuple(word or "none" for word in accepts.words)
    if accepts.text or "none" in words or (words and accepts.number):
        return WordOrNumber(words, accepts.number, accepts.text)
    return click.Choice(words) if words else accepts.number or str


def of(options: type[Options], **kinds: Accepts) -> Callable[[_Command], _Command]:
    """A flag for each of these options. `kinds` say what some accept, in place of their own."""

    def decorate(command: _Command) -> _Command:
        for name, default, declared in reversed(options.declared()):
            flag = f"--{declared.flag or name.replace('_', '-')}"
            if declared.accepts is CHOICE or (declared.accepts is SWITCH and default):
                text = declared.help + "  [default: where needed]" * (default == "auto")
                both = f"{flag}/--no-{flag[2:]}"
                command = click.option(both, default=None, help=text)(command)
                continue
            if declared.accepts is SWITCH:
                command = click.option(flag, is_flag=True, help=declared.help)(command)
                continue
            text = declared.help if default is None else f"{declared.help}  [default: {default}]"
            command = click.option(
                flag,
                name,
                type=_type_of(kinds.get(name, declared.accepts)),
                metavar=declared.metavar,
                help=text,
            )(command)
        return command

    return decorate


def given(options: type[Options]) -> dict[str, Any]:
    """Those that are on the command line or in its --config. The rest keep their own defaults."""
    context = click.get_current_context()
    typed = {
        name: context.params[name]
        for name in options.names()
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE
    }
    overruled = {*typed, *(other for name in typed for other in _REPLACES.get(name, ()))}
    if typed.get("dtype") == "float32":
        overruled.add("value_range")
    wanted = {*options.names()} - overruled
    kept = {name: value for name, value in configured(context).items() if name in wanted}
    for name, value in kept.items():
        if isinstance(value, str) and value.startswith(_FROM_PYTHON):
            raise ValueError(f"the run in --config took its {name} from Python; pass --{name}")
    return kept | typed


def _apply_threads(
    context: click.Context, parameter: click.Parameter, count: int | None
) -> int | None:
    if count is not None:
        set_threads(count)
    return count


settings = of(Settings, method=Accepts(("auto", *METHODS)))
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
