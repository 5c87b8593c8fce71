"""From the flags of a command line to the keywords of `reconstruct_file`, and back."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from abba.frontend._options import Option, options

if TYPE_CHECKING:
    import click

_GROUPS: tuple[Literal["scan", "image", "output"], ...] = ("scan", "image", "output")
# What stands between the items of a list, in the flags that take one.
_SEPARATORS = {"hardening": ",", "skip_views": ",", "bounds": ":", "value_range": ":"}


def flags(group: Literal["scan", "image", "output"]) -> list[click.Option]:
    """The `options` of this group, as parameters for a command that is written with click.

    Examples
    --------
    >>> import abba
    >>> [flag.opts for flag in abba.frontend.flags("output")]
    [['--dtype'], ['--range']]
    """
    from abba.frontend._click_options import click_option

    return [click_option(name, option) for name, option in options(group).items()]


def from_flags(words: Sequence[str]) -> dict[str, Any]:
    """The keywords that these flags set. A flag that is unknown or misused is a ValueError.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.from_flags(["--arc", "180", "--no-remove-rings"])
    {'arc': 180.0, 'remove_rings': False}
    """
    import click

    known: list[click.Parameter] = [flag for group in _GROUPS for flag in flags(group)]
    try:
        context = click.Command(None, params=known, add_help_option=False).make_context(
            "abba", list(words)
        )
    except click.ClickException as error:
        raise ValueError(error.format_message()) from None
    typed = click.core.ParameterSource.COMMANDLINE
    return {k: v for k, v in context.params.items() if context.get_parameter_source(k) is typed}


def to_flags(keywords: Mapping[str, Any]) -> list[str]:
    """The flags that set these keywords. One that no flag can hold, like an array, is a ValueError.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.to_flags({"arc": 180, "remove_rings": False, "denoise": None})
    ['--arc', '180', '--no-remove-rings', '--denoise', 'none']
    """
    known = {name: option for group in _GROUPS for name, option in options(group).items()}
    for name in keywords.keys() - known.keys():
        raise ValueError(f"{name!r} is no option of a scan, an image or an output")
    return [word for name, value in keywords.items() for word in _words(name, known[name], value)]


def _words(name: str, option: Option, value: Any) -> list[str]:
    is_plain = isinstance(value, str | numbers.Real | None)
    if is_plain and value == option.default:
        return []
    if True in option.words:
        return [option.flag if value else f"--no-{option.flag[2:]}"]
    if isinstance(value, list | tuple) and name in _SEPARATORS:
        items = ("" if item is None else _text(item) for item in value)
        return [option.flag, _SEPARATORS[name].join(items) or "none"]
    if not (is_plain or isinstance(value, os.PathLike)):
        raise ValueError(f"{name} is a list or an array here, which {option.flag} cannot hold")
    return [option.flag, _text(value)]


def _text(value: object) -> str:
    if value is None or value is False:
        return "none"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
