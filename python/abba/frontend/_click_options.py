"""The flags as click declares them. This is a module of its own, so that click loads late."""

from __future__ import annotations

import click

from abba.frontend._options import Option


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


def click_option(name: str, option: Option) -> click.Option:
    """The flag that sets the keyword of this name."""
    flag, default, text = option.flag, option.default, option.help
    if True not in option.words:
        text += "" if default is None else f"  [default: {default}]"
        return click.Option([flag, name], type=_type_of(option), metavar=option.metavar, help=text)
    if default or "auto" in option.words:
        text += "  [default: where needed]" * (default == "auto")
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    return click.Option([flag], is_flag=True, help=text)


def _type_of(option: Option) -> click.ParamType | type:  # type: ignore[type-arg]
    words = tuple(str(word or "none") for word in option.words)
    if not (words or option.number):
        return str
    if option.takes_text or "none" in words or (words and option.number):
        return WordOrNumber(words, option.number, option.takes_text)
    return option.number or click.Choice(words)
