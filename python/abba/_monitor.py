"""Tells the caller how far a run has come, and stops the run when the caller asks.

A public function runs within `monitored`. Long work then calls `checkpoint` every so often, and
counts its progress in a `stage`. The compiled core calls `checkpoint` by itself.
"""

from __future__ import annotations

import atexit
import numbers
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, ParamSpec, Protocol, TypeVar

import numpy as np

from abba import _core

if TYPE_CHECKING:
    from tqdm.auto import tqdm

StageName = Literal["reading", "deciding", "reconstructing", "writing"]
_Arguments = ParamSpec("_Arguments")
_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

_BRIEF = 2.0  # seconds; a stage beside the reconstruction shows no bar unless it takes longer


class Cancelled(Exception):
    """The event that was given as `cancel` has been set, so the work has stopped.

    A run to a file keeps its finished slabs, and ``resume=True`` completes it.

    Examples
    --------
    >>> import threading
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> cancel = threading.Event()
    >>> cancel.set()
    >>> try:
    ...     abba.reconstruct(abba.shepp_logan_sinogram(geometry), geometry, cancel=cancel)
    ... except abba.Cancelled as error:
    ...     print(error)
    the work was cancelled
    """


@dataclass(frozen=True)
class Progress:
    """What a function that is given as `progress` is told, each time that the work advances.

    It is called by one thread at a time, which need not be the caller's. An exception in it ends
    the work, and reaches the caller.

    Attributes
    ----------
    stage : {"reading", "deciding", "reconstructing", "writing"}
        A stage may come again, or not at all.
    done, total : int
        How much of the stage is done. `done` never falls, and a stage ends at its `total`, which
        grows if the stage comes again. A reconstruction counts its slices or frames, or the
        iterations if it solves the whole image at once.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> stack = np.stack([abba.shepp_logan_sinogram(geometry)] * 3, axis=1)
    >>> told = []
    >>> result = abba.reconstruct(stack, geometry, progress=told.append)
    >>> told[-1]
    Progress(stage='reconstructing', done=3, total=3)
    """

    stage: StageName
    done: int
    total: int


Listener = bool | Callable[[Progress], object]  # a bar or none, or else the caller's function


class Flag(Protocol):
    """What abba needs of a `threading.Event`."""

    def is_set(self) -> bool: ...


class _Unwinding(BaseException):
    """Carries an error out to the public function, past the code that would take it for its own."""

    def __init__(self, error: Exception) -> None:
        self.error = error


@dataclass(frozen=True)
class _Monitor:
    listener: Listener = False
    checks: tuple[Callable[[], None], ...] = ()  # each raises if the work must stop
    done: Counter[str] = field(default_factory=Counter)  # of each stage, however often it came
    total: Counter[str] = field(default_factory=Counter)
    lock: threading.RLock = field(default_factory=threading.RLock)


_current = ContextVar("monitor", default=_Monitor())  # noqa: B039  (it never changes)


@contextmanager
def monitored(progress: Listener | None, cancel: Flag | None = None) -> Iterator[None]:
    """Within it, stages are shown to `progress`, and `cancel` ends the work with `Cancelled`."""
    if not (callable(progress) or isinstance(progress, numbers.Integral | np.bool_ | None)):
        raise TypeError(f"progress is {progress!r} but must be True, False or a function")
    if not (cancel is None or callable(getattr(cancel, "is_set", None))):
        raise TypeError(f"cancel is {cancel!r} but must be a threading.Event")

    def check() -> None:
        if cancel is not None and cancel.is_set():
            raise _Unwinding(Cancelled("the work was cancelled"))

    listener = progress if callable(progress) else bool(progress)
    try:
        with _using(_Monitor(listener, (*_current.get().checks, check))):
            checkpoint()
            yield
    except _Unwinding as unwinding:
        raise unwinding.error from unwinding.error.__cause__


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Within it, each checkpoint also calls this function, which may raise."""
    monitor = _current.get()
    with _using(replace(monitor, checks=(*monitor.checks, check))):
        yield


def checkpoint() -> None:
    """Ends the work here, if it has been cancelled."""
    for check in _current.get().checks:
        check()


def carried(task: Callable[_Arguments, _Outcome]) -> Callable[_Arguments, _Outcome]:
    """The task for another thread, in which it is monitored as it would be in this one."""
    monitor = _current.get()

    def run(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Outcome:
        with _using(monitor):
            return task(*arguments, **keywords)

    return run


@contextmanager
def _using(monitor: _Monitor) -> Iterator[None]:
    token = _current.set(monitor)
    try:
        yield
    finally:
        _current.reset(token)


class Count:
    """How much of one stage is done."""

    def __init__(self, name: StageName, total: int, done: int, bar: tqdm | None) -> None:
        self._monitor, self._name, self._bar = _current.get(), name, bar
        self._total, self._done = total, done
        self._tell(done, total)

    def advance(self, amount: int = 1, remark: str | None = None) -> None:
        """Count this much more as done. A bar shows the remark beside it."""
        with self._monitor.lock:
            amount = min(amount, self._total - self._done)
            self._done += amount
            if self._bar is not None:
                if remark is not None:
                    self._bar.set_postfix_str(remark, refresh=False)
                self._bar.update(amount)
            if amount:
                self._tell(amount)
        checkpoint()

    def complete(self) -> None:
        """End the stage, which may have needed less than its total."""
        if self._bar is not None:
            self._bar.total = self._done
        if self._done < self._total:
            self._tell(self._total - self._done)

    def _tell(self, done: int, total: int = 0) -> None:
        """Add these to the stage's figures, and tell the caller's function of them."""
        monitor, name = self._monitor, self._name
        if not callable(monitor.listener):
            return
        with monitor.lock:
            monitor.done[name] += done
            monitor.total[name] += total
            try:
                monitor.listener(Progress(name, monitor.done[name], monitor.total[name]))
            except Exception as error:
                raise _Unwinding(error) from error.__cause__


@contextmanager
def stage(name: StageName, total: int, unit: str = "step", done: int = 0) -> Iterator[Count]:
    """A stage of this many units of work, of which an earlier run may have `done` some."""
    with ExitStack() as cleanup:
        bar = None
        if _current.get().listener is True:
            from tqdm.auto import tqdm

            manner = {} if name == "reconstructing" else {"delay": _BRIEF, "leave": False}
            bar = tqdm(total=total, initial=done, unit=unit, desc=name, **manner)
            cleanup.enter_context(bar)
        count = Count(name, total, done, bar)
        checkpoint()
        yield count
        count.complete()


def counted(name: StageName, items: Sequence[_Item], unit: str) -> Iterator[_Item]:
    """The items, each of which counts as a unit of this stage once it has been dealt with."""
    with stage(name, len(items), unit) as count:
        for item in items:
            yield item
            count.advance()


_core.set_checkpoint(checkpoint)
atexit.register(_core.set_checkpoint, None)  # a daemon thread must not call a dying interpreter
