"""Makes pickles name what is public by its public name, so that private modules are free to move.

A class keeps its true `__module__`, in which `inspect` looks for its source. A function's source
is found through its code, so a function can simply be given the public module.
"""

from __future__ import annotations

import copyreg
import inspect
import pkgutil
import sys
from collections.abc import Callable
from functools import partial
from typing import Any


class Public:
    """Stands for a public function or class, such as "abba:projectors", and unpickles as that."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __call__(self, *arguments: object, **keywords: object) -> Any:
        return pkgutil.resolve_name(self._path)(*arguments, **keywords)

    def __reduce__(self) -> tuple[object, ...]:
        return pkgutil.resolve_name, (self._path,)


class _Blank:
    """Makes an instance without its state. `copy` calls it, and `pickle` stores it."""

    def __init__(self, kind: type, path: str) -> None:
        self._kind, self._path = kind, path

    def __call__(self) -> object:
        return object.__new__(self._kind)

    def __reduce__(self) -> tuple[object, ...]:
        return partial, (object.__new__, Public(self._path))


def pickle_by_public_names(module: str) -> None:
    """For all that this module lists in `__all__`."""
    for name in sys.modules[module].__all__:
        value = getattr(sys.modules[module], name)
        if inspect.isfunction(value):
            value.__module__ = module
        elif inspect.isclass(value) and issubclass(value, BaseException):
            copyreg.pickle(value, partial(_reduced_error, Public(f"{module}:{name}")))
        elif inspect.isclass(value):
            copyreg.pickle(value, _reducer(_Blank(value, f"{module}:{name}")))


def _reduced_error(kind: Public, error: BaseException) -> Any:
    return kind, error.args, vars(error)


def _reducer(blank: _Blank) -> Callable[[object], Any]:
    return lambda instance: (blank, (), vars(instance))
