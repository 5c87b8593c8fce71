"""`--config`: flags from a TOML file, or from the report of an earlier run."""

from __future__ import annotations

import difflib
import json
import re
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

from abba.frontend import check_options, options_to_repeat, read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_MOST_BYTES = 1 << 26
_PATHS = ("angles", "flats", "darks", "shifts", "support", "scratch", "scheduler")
_OF_THE_RUN = (
    *("output", "format", "force", "resume", "as_json", "quiet"),
    *("scratch", "threads", "scheduler"),
)
_OF_THE_OUTPUT = ("output", "force")  # in another command, they would mean another file
# What comes along from a web page: a code fence, or a non-breaking space beside a key.
_PASTED = re.compile(r"^```\w*$|^\xa0+|\xa0+(?==)|(?<==)\xa0+", re.MULTILINE)
_KEY = "abba.config"


def configured(context: click.Context) -> dict[str, Any]:
    """The keywords that the file gives to the command's options."""
    return dict(context.meta.get(_KEY, {}))


def _load(context: click.Context, parameter: click.Parameter, name: str | None) -> None:
    if name is None:
        return
    from_report, values = _read(path := Path(name))
    known = {option.name: option for option in context.command.params}
    if not from_report:
        values = _as_keywords(values, path, context)
    context.meta[_KEY] = values = {key: value for key, value in values.items() if key in known}
    # Options of the scan and the solve are taken from `configured`, as they are not all text.
    context.default_map = {key: value for key, value in values.items() if key in _OF_THE_RUN}


def _read(path: Path) -> tuple[bool, dict[str, Any]]:
    """Whether it is a report, and what it holds."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path} for --config")
    neither = f"{path} is neither a report of abba nor TOML"
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{neither}: it is far too large")
    text = read_text(path)
    if not text.strip():
        raise ValueError(f"{neither}: it is empty")
    try:
        if text.lstrip().startswith("{"):
            return True, options_to_repeat(json.loads(text))
        return False, tomllib.loads(_PASTED.sub(" ", re.sub(r"\r\n?", "\n", text)))
    except KeyError as error:
        raise ValueError(f"{neither}: it lacks {error}") from None
    except (AttributeError, TypeError):
        raise ValueError(f"{neither}: its fields are not of the kinds that a report has") from None
    except RecursionError:
        raise ValueError(f"{neither}: its brackets are nested too deeply") from None
    except ValueError as error:
        hint = "; put a path with backslashes in 'single quotes'" * ("\\" in text)
        raise ValueError(f"{neither}: {error}{hint}") from None


def _as_keywords(table: dict[str, Any], path: Path, context: click.Context) -> dict[str, Any]:
    """A file for `reconstruct` serves the other commands too, which use what concerns them."""
    root = context.find_root().command
    assert isinstance(root, click.Group)
    spellings = {
        _plain(spelling): (option, spelling in option.secondary_opts)
        for option in root.commands["reconstruct"].params
        if isinstance(option, click.Option) and option.name not in ("config", "replayed")
        for spelling in (option.name or "", *option.opts, *option.secondary_opts)
    }
    keywords: dict[str, Any] = {}
    for key, value in _entries(table):
        if _plain(key) not in spellings:
            near = difflib.get_close_matches(_plain(key), spellings, n=1)
            hint = f"; did you mean {near[0]}?" if near else ""
            raise ValueError(f"{path} has {key!r}, which is no flag of abba reconstruct{hint}")
        option, is_negated = spellings[_plain(key)]
        if option.name in keywords:
            raise ValueError(f"{path} sets {option.opts[-1]} twice")
        try:
            keywords[str(option.name)] = _value(option, value, is_negated, path.parent, context)
        except click.BadParameter as error:
            raise ValueError(f"{key} in {path}: {error.message}") from None
    if context.command.name not in ("reconstruct", "view"):
        keywords = {key: value for key, value in keywords.items() if key not in _OF_THE_OUTPUT}
    return keywords


def _entries(table: dict[str, Any]) -> list[tuple[str, Any]]:
    """Tables only group the flags."""
    entries, waiting = [], [*table.items()]
    while waiting:
        key, value = waiting.pop(0)
        if isinstance(value, dict):
            waiting[:0] = value.items()
        else:
            entries.append((key, value))
    return entries


def _plain(spelling: str) -> str:
    return spelling.strip().lstrip("-").replace("_", "-").lower()


def _value(
    option: click.Option, value: Any, is_negated: bool, folder: Path, context: click.Context
) -> Any:
    if option.is_flag:
        if value == "auto" and option.secondary_opts and option.name != "correct":
            return value
        return click.BOOL.convert(str(value), option, context) != is_negated
    if isinstance(value, list | bool):
        _check_list_or_switch(str(option.name), value)
        return value
    text = str(value).lower() if isinstance(option.type, click.Choice) else str(value)
    if option.name == "output":
        return str(folder / text) + "/" * text.endswith(("/", "\\"))
    if option.name in _PATHS and isinstance(value, str):
        beside = folder / text
        if "*" in text or Path(str(beside).partition("::")[0]).exists():
            return str(beside)
    return option.type.convert(text, option, context)


def _check_list_or_switch(name: str, value: object) -> None:
    """No flag can be given these, so the keyword's own check is asked, and its error is named."""
    if name in _OF_THE_RUN:
        raise click.BadParameter(f"{json.dumps(value, default=str)} is not a value for it")
    try:
        if name == "angles":
            np.asarray(value, float)
        check_options(**{name: value}, **{"dtype": "uint16"} if name == "value_range" else {})
    except (TypeError, ValueError) as error:
        raise click.BadParameter(str(error)) from None


flag = click.option(
    "--config",
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="Take flags from an earlier report, or from a TOML file. Those given here override them.",
)
