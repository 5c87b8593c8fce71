"""The options of a run as data, from which flags and forms are made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from abba import _checks
from abba._api.loading import refuse_unknown
from abba._api.to_file.report import is_only_named
from abba._api.to_file.storage import Storage
from abba._compat import runs
from abba._options import CHOICE, SWITCH, Declaration, Options
from abba._reconstruct.methods.table import METHODS, named
from abba._reconstruct.planning.settings import Settings
from abba._scans.options import OVERRULES, ScanOptions

_GROUPS: dict[str, type[Options]] = {"scan": ScanOptions, "image": Settings, "output": Storage}


@dataclass(frozen=True)
class Option:
    """One keyword of `reconstruct_file`, with all that a flag or a form needs to know of it.

    Attributes
    ----------
    default : object
    help : str
    flag : str
        Its name on the command line.
    metavar : str or None
        A word that stands for its value there.
    words : tuple
        The values that it takes by name. A switch takes True and False, and perhaps "auto".
    number : int, float or None
        The type of the numbers that it takes beside those, if any.
    takes_text : bool
        Whether it takes other text too, such as a path or a range.

    Examples
    --------
    >>> import abba
    >>> option = abba.frontend.options("image")["nonneg"]
    >>> option.flag, option.default, option.words
    ('--nonneg', False, (True, False))
    """

    default: object
    help: str
    flag: str
    metavar: str | None
    words: tuple[str | bool | None, ...]
    number: type[int] | type[float] | None
    takes_text: bool


def options(group: Literal["scan", "image", "output"]) -> dict[str, Option]:
    """The options of `load_scan`, of the image, or of how it is stored, by their keywords.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.options("output")["dtype"].words
    ('float32', 'uint16', 'uint8')
    """
    _checks.choice("group", group, tuple(_GROUPS))
    found = {name: _option(name, *rest) for name, *rest in _GROUPS[group].declared()}  # type: ignore[arg-type]
    if "method" in found:  # its table lies above its declaration
        found["method"] = replace(found["method"], words=("auto", *METHODS), takes_text=False)
    return found


def _option(name: str, default: object, declared: Declaration) -> Option:
    accepts = declared.accepts
    words: tuple[str | bool | None, ...] = accepts.words
    if accepts is SWITCH:
        words = (True, False)
    elif accepts is CHOICE:
        words = ("auto", True, False)
    flag = f"--{declared.flag or name.replace('_', '-')}"
    takes_text = accepts.text or not (words or accepts.number)
    return Option(default, declared.help, flag, declared.metavar, words, accepts.number, takes_text)


def check_options(**given: object) -> None:
    """Raise now what `reconstruct_file` would raise for these options, whatever its scan is.

    Examples
    --------
    >>> import abba
    >>> try:
    ...     abba.frontend.check_options(bin=0)
    ... except ValueError as error:
    ...     print(str(error)[:8])
    bin is 0
    """
    refuse_unknown("check_options", given, (n for kind in _GROUPS.values() for n in kind.names()))
    for kind in _GROUPS.values():
        kind.among(given)
    named(str(given.get("method", "auto")))


def overriding(earlier: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The earlier options with the given ones, and without those that cannot hold beside them.

    A report only names an array or a function that came from Python, so that must be given anew.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.overriding({"arc": 180, "bin": 2}, {"angles": "angles.txt"})
    {'bin': 2, 'angles': 'angles.txt'}
    """
    overruled = {*given, *(other for name in given for other in OVERRULES.get(name, ()))}
    if given.get("dtype") == "float32":
        overruled.add("value_range")
    kept = {name: value for name, value in earlier.items() if name not in overruled}
    for name in (name for name, value in kept.items() if is_only_named(value)):
        raise ValueError(f"the run in --config took its {name} from Python; pass --{name}")
    return kept | dict(given)


def options_to_repeat(report: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that treat any scan as this report's was treated, as ``--config`` does.

    They hold nothing that was measured. `replay` applies what was.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> np.save("scan.npy", np.stack([abba.shepp_logan_sinogram(geometry)] * 5, axis=1))
    >>> report = abba.reconstruct_file("scan.npy", "image.tif", arc=180, method="fbp")
    >>> again = abba.frontend.options_to_repeat(report)
    >>> again["arc"], again["method"], "center" in again
    (180.0, 'fbp', False)
    """
    return runs.options_to_repeat(dict(report))


def method_titles() -> dict[str, str]:
    """What each value of `method` is called in a sentence.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.method_titles()["ab"]
    'AB-GMRES'
    """
    return {name: method.title for name, method in METHODS.items()}
