"""A value that is made when it is first needed."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class Lazy(Generic[_Value]):
    """Calling it gives the value, which is made once. A pickle of it holds the value."""

    def __init__(self, make: Callable[[], _Value]) -> None:
        self._make: Callable[[], _Value] | None = make
        self._lock = threading.Lock()

    @classmethod
    def of(cls, value: _Value) -> Lazy[_Value]:
        """One whose value is known already."""
        known = cls(lambda: value)
        known()
        return known

    def __call__(self) -> _Value:
        with self._lock:
            if self._make is not None:
                self._value, self._make = self._make(), None
            return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return Lazy.of, (self(),)
