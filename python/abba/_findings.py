"""Findings: what abba noticed, as data with a stable code. Sentences are made from them last."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from abba._checks import printable

Severity = Literal["note", "hint", "warning", "serious"]

KINDS: dict[str, Kind] = {}  # by code; each is declared beside the code that finds it
_NOT_CALLERS = ("abba", "contextlib", "functools")
logger = logging.getLogger("abba")
logged: set[str] = set()  # a loop over slices should not repeat a message a thousand times


@dataclass(frozen=True)
class Finding:
    """One thing that abba noticed about a scan, the options or a solve.

    Programs should test `code` and read `values`. The wording of `message` may change.

    Attributes
    ----------
    code : str
        Such as "limited-angle". It stays the same in later releases.
    values : dict
        What was measured, in types that JSON can hold.
    remedy : str
        What to do about it. For a correction, the flag that turns it off. It may be empty.
    message : str
        The finding as a sentence.
    severity : {"note", "hint", "warning", "serious"}
        A note only says what was done, and `warnings` leaves it out. A hint is about the options.
        "serious" means that the image is likely to be wrong.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.deg2rad(np.arange(0, 120, 2)), detectors=64)
    >>> result = abba.reconstruct(abba.shepp_logan_sinogram(geometry), geometry)
    >>> [(finding.code, round(finding.values["degrees"])) for finding in result.findings]
    [('limited-angle', 120)]
    """

    code: str
    values: dict[str, Any] = field(hash=False)
    remedy: str
    message: str
    severity: Severity = "warning"

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Kind:
    """A kind of finding. Calling it with the measured values returns a `Finding`.

    `sentence` and `remedy` are format strings or functions of the values. The sentence may use
    `remedy` as one more value.
    """

    code: str
    sentence: str | Callable[..., str]
    remedy: str | Callable[..., str] = ""
    severity: Severity = "warning"

    def __post_init__(self) -> None:
        if KINDS.setdefault(self.code, self) is not self:
            raise ValueError(f"two kinds of finding have the code {self.code!r}")

    def __call__(self, **values: Any) -> Finding:
        remedy = _worded(self.remedy, values)
        message = _worded(self.sentence, values | {"remedy": remedy})
        plain = {name: _plain(value) for name, value in values.items()}
        return Finding(self.code, plain, remedy, message, self.severity)


def _worded(text: str | Callable[..., str], values: dict[str, Any]) -> str:
    return text.format(**values) if isinstance(text, str) else text(**values)


def _plain(value: object) -> object:
    """The value with Python's numbers for NumPy's, and lists for tuples."""
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    return value.item() if isinstance(value, np.generic) else value


def messages(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The sentences that `warnings` lists for these findings."""
    return tuple(finding.message for finding in findings if finding.severity != "note")


class DataWarning(UserWarning):
    """Something about the data that bears on the image."""


def announce(findings: Iterable[Finding]) -> None:
    """Tell the user. A warning is raised at the line that called abba.

    Notes and hints are logged, once. As Python warnings they would stop a program that runs with
    warnings as errors, although nothing is wrong with its image.
    """
    for finding in findings:
        text = printable(finding.message)
        if finding.severity in ("warning", "serious"):
            warnings.warn(text, DataWarning, _level_of_the_caller())
        elif text not in logged:
            logged.add(text)
            logger.warning("%s", text)


def _level_of_the_caller() -> int:
    """The `stacklevel`, for this function's caller, of the nearest code that is not abba's own."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_CALLERS:
        level, frame = level + 1, frame.f_back
    return level


@contextmanager
def silenced() -> Iterator[None]:
    """Within it, the user is told nothing."""
    told, was_disabled = set(logged), logger.disabled
    logger.disabled = True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.disabled = was_disabled
        logged.intersection_update(told)
