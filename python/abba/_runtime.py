"""Settings of the whole process: the thread count and the SIMD level."""

from __future__ import annotations

import os

from abba import _checks, _core, _system


def get_threads() -> int:
    """The number of threads that the CPU path uses.

    Examples
    --------
    >>> import abba
    >>> abba.get_threads() >= 1
    True
    """
    return _core.thread_count()


def set_threads(count: int | None = None) -> None:
    """Set the number of threads of the CPU path. Results do not depend on it.

    Parameters
    ----------
    count : int, optional
        By default ``OMP_NUM_THREADS`` if that is set, and otherwise the number of CPUs that this
        process may use, by its affinity and its container's quota.

    Examples
    --------
    >>> import abba
    >>> abba.set_threads(1)
    >>> abba.get_threads()
    1
    >>> abba.set_threads()
    """
    threads = _default_threads() if count is None else _checks.count("threads", count, most=4096)
    _core.set_thread_count(threads)


def get_simd() -> str:
    """The instruction set in use: "baseline", "avx2", "avx512" or "neon".

    Examples
    --------
    >>> import abba
    >>> abba.get_simd() in ("baseline", "avx2", "avx512", "neon")
    True
    """
    return _core.simd_level()


def set_simd(level: str | None = None) -> None:
    """Force an instruction set. Results differ between levels by rounding only.

    Parameters
    ----------
    level : str, optional
        One that ``abba info`` lists. By default ``ABBA_SIMD`` if that is set, otherwise the best.

    Examples
    --------
    >>> import abba
    >>> abba.set_simd("baseline")
    >>> abba.set_simd()
    """
    name = "ABBA_SIMD" if level is None else "the SIMD level"
    level = level or os.environ.get("ABBA_SIMD") or _core.simd_levels()[-1]
    _checks.choice(name, level, _core.simd_levels())
    _core.set_simd_level(level)


def _default_threads() -> int:
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        return min(int(outermost), 4096)
    return _system.usable_processors()


set_threads()
set_simd()
