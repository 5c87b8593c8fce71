"""Text on its way from the user to abba, and back."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from abba import _checks, _memory
from abba._findings import DataWarning, logged, logger
from abba._formats.stored import UnreadableError as UnreadableError
from abba._formats.text import characters


def printable(text: object) -> str:
    r"""The text, with what a terminal or a font would act on spelt out instead.

    Examples
    --------
    >>> import abba
    >>> print(abba.frontend.printable("two\nlines.h5"))
    two\nlines.h5
    """
    return _checks.printable(text)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, in whichever encoding an editor saved it, without invisible marks.

    Examples
    --------
    >>> from pathlib import Path
    >>> import abba
    >>> written = Path("flags.toml").write_text("arc = 180", encoding="utf-16")
    >>> abba.frontend.read_text("flags.toml")
    'arc = 180'
    """
    return characters(Path(path).read_bytes())


def readable_size(size: float) -> str:
    """A number of bytes with three digits and a unit, as `memory` takes it.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.readable_size(1_234_567)
    '1.23 MB'
    """
    return _memory.pretty(size)


@contextmanager
def _listening(listener: Callable[[str], object]) -> Iterator[None]:
    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            listener(record.getMessage())

    logged.clear()
    logger.addHandler(handler := Handler())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = lambda message, *_: listener(str(message))  # type: ignore[assignment]
            yield
    finally:
        logger.removeHandler(handler)


def listening(listener: Callable[[str], object]) -> AbstractContextManager[None]:
    """Within its ``with`` block, this function gets each warning and note as it arises.

    Python's filters then do not hold back a finding. Like those filters, it acts on all threads.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> heard = []
    >>> with abba.frontend.listening(heard.append):
    ...     result = abba.reconstruct(1000 * np.exp(-abba.shepp_logan_sinogram(geometry)), geometry)
    >>> heard[0] in result.warnings
    True
    """
    return _listening(listener)
