"""Notes what each decision looked at, so that it is made again only if that has changed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from abba._findings import Finding
from abba._scans.options import ScanOptions

_Value = TypeVar("_Value")
_OPTIONS = frozenset(ScanOptions.names())


@dataclass
class Answer:
    """What came of one question."""

    looked_at: dict[Hashable, object] = field(default_factory=dict)  # as it was before
    settled: dict[Hashable, object] = field(default_factory=dict)
    said: list[tuple[str, Finding | str, bool]] = field(default_factory=list)  # as to `say`
    findings: list[Finding] = field(default_factory=list)

    def rests_on(self, option: str) -> bool:
        """Whether this option was looked at."""
        return f"--{option}" in self.looked_at


class Ledger:
    """The facts about one scan: its options, and what has been settled so far.

    A question must read and write them through the ledger, and keep nothing else.
    """

    def __init__(self, options: ScanOptions, earlier: Mapping[str, Answer]) -> None:
        """`earlier` has the answers for the same scan under other options."""
        self.answers: dict[str, Answer] = {}
        self._facts: dict[Hashable, Any] = {f"--{k}": v for k, v in options.keywords().items()}
        self._earlier, self._answer = earlier, Answer()

    @property
    def options(self) -> ScanOptions:
        """The user's options. Reading one is noted, as for any other fact."""
        return _NotedOptions(self)

    def __getitem__(self, key: Hashable) -> Any:
        """The fact of this name, or None if it has not been settled."""
        value = self._facts.get(key)
        if key not in self._answer.settled:
            self._answer.looked_at.setdefault(key, value)
        return value

    def __setitem__(self, key: Hashable, value: object) -> None:
        self._facts[key] = self._answer.settled[key] = value

    def ask(self, name: str, question: Callable[[Any], None]) -> None:
        """Let the question settle what it will, unless its earlier answer still holds."""
        earlier = self._earlier.get(name)
        if earlier and all(same(self._facts.get(k), v) for k, v in earlier.looked_at.items()):
            self.answers[name] = earlier
            self._facts.update(earlier.settled)
        else:
            self.answers[name] = self._answer = Answer()
            question(self)
            self._answer = Answer()

    def say(self, name: str, what: Finding | str, *, adding: bool = False) -> None:
        """Fill an entry of `Scan.steps`, or add to it. A finding means that data are changed."""
        self._answer.said.append((name, what, adding))
        self["change", name] = what if isinstance(what, Finding) else None

    @property
    def findings(self) -> list[Finding]:
        """The list to which the current question adds its warnings."""
        return self._answer.findings

    def steps(self) -> dict[str, str]:
        """What has been said of each step so far, in words."""
        words: dict[str, str] = {}
        for answer in self.answers.values():
            for name, what, adding in answer.said:
                words[name] = f"{words[name]}, {what}" if adding else str(what)
        return words


class Fact(Generic[_Value]):
    """An attribute of a ledger that is one of its facts."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, ledger: Ledger, owner: type) -> _Value:
        value: _Value = ledger[self._name]
        return value

    def __set__(self, ledger: Ledger, value: _Value) -> None:
        ledger[self._name] = value


class _NotedOptions(ScanOptions):
    """The options, each of which is read through a ledger."""

    _ledger: Ledger

    def __init__(self, ledger: Ledger) -> None:
        self._set("_ledger", ledger)

    def __getattribute__(self, name: str) -> Any:
        return self._ledger[f"--{name}"] if name in _OPTIONS else super().__getattribute__(name)


def same(one: Any, other: Any) -> bool:
    """Whether two values are equal, through any arrays and dataclasses that they hold."""
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if is_dataclass(one):
        return same(vars(one), vars(other))
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same, one, other))
    return bool(np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other)
