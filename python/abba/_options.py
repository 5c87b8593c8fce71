"""Options that are declared once, as the fields of a dataclass.

The checks, the flags of the command line, the report and the identity of a run all follow from
those declarations.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from abba import _checks

_Value = TypeVar("_Value")
_Self = TypeVar("_Self", bound="Options")


@dataclass(frozen=True)
class Accepts:
    """Some words, numbers of one type, or both. With neither, it is any text."""

    words: tuple[str | None, ...] = ()  # the command line spells None as "none"
    number: type[int] | type[float] | None = None
    above: float = -math.inf
    least: float = -math.inf
    most: int = 2**31 - 1  # for whole numbers
    text: bool = False  # any text, beside the numbers
    convert: Callable[[str, Any], object] | None = None  # takes the place of the checks above

    def check(self, name: str, value: object) -> object:
        if self.convert is not None:
            return self.convert(name, value)
        if self.words and (self.number is None or value is None or isinstance(value, str)):
            _checks.choice(name, value, self.words, also="a number" if self.number else "")
        elif self.number is int:
            return _checks.count(name, value, most=self.most)
        elif self.number is float:
            return _checks.number(name, value, above=self.above, least=self.least)
        return value


TEXT = Accepts()
SWITCH = Accepts(convert=_checks.flag)
CHOICE = Accepts(
    convert=lambda name, value: value if value == "auto" else _checks.flag(name, value)
)
COUNT = Accepts(number=int)
NUMBER = Accepts(number=float)
POSITIVE = Accepts(number=float, above=0)
NON_NEGATIVE = Accepts(number=float, least=0)


@dataclass(frozen=True)
class Declaration:
    accepts: Accepts
    help: str
    metavar: str | None
    flag: str | None  # its name on the command line, if that is not the keyword's


def option(
    default: _Value,
    accepts: Accepts,
    help: str,
    metavar: str | None = None,
    flag: str | None = None,
) -> _Value:
    """A field of `Options`. `help` and `metavar` are for its flag."""
    return field(
        default=default, metadata={"declaration": Declaration(accepts, help, metavar, flag)}
    )


def including(more: Mapping[str, Any], after: str) -> Callable[[type[_Self]], type[_Self]]:
    """A class decorator that adds options from elsewhere. It goes below `@dataclass`."""

    def decorate(cls: type[_Self]) -> type[_Self]:
        own = list(cls.__annotations__.items())
        place = list(cls.__annotations__).index(after) + 1
        cls.__annotations__ = dict(own[:place]) | dict.fromkeys(more, "Any") | dict(own[place:])
        for name, declared in more.items():
            setattr(cls, name, declared)
        return cls

    return decorate


@dataclass(frozen=True)
class Options:
    """Its fields are checked as it is made. One whose default is None may always be None."""

    def __post_init__(self) -> None:
        for name, default, declaration in self.declared():
            if not (default is None and getattr(self, name) is None):
                self._set(name, declaration.accepts.check(name, getattr(self, name)))

    @classmethod
    def declared(cls) -> list[tuple[str, object, Declaration]]:
        return [(item.name, item.default, item.metadata["declaration"]) for item in fields(cls)]

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in fields(cls)]

    @classmethod
    def among(cls: type[_Self], arguments: Mapping[str, Any]) -> _Self:
        """From those of a function's arguments that are its fields."""
        return cls(**{name: arguments[name] for name in cls.names() if name in arguments})

    @classmethod
    def complete_signature(cls, function: Callable[..., object]) -> None:
        """Let `help` and `inspect` name the options that a function takes through ``**``."""
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        named += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default, _ in cls.declared()
            if name not in signature.parameters
        ]
        function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]

    def keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.names()}

    def _set(self, name: str, value: object) -> None:
        """For `__post_init__` alone."""
        object.__setattr__(self, name, value)
