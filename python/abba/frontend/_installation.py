"""What this installation of abba is made of, and what it can do."""

from __future__ import annotations

import platform
from contextlib import suppress

from abba import _core, _memory
from abba._device import cuda
from abba._version import __version__


def installation() -> dict[str, str | int]:
    """The release, its build, and the processor, GPU and libraries that it finds, by their names.

    Examples
    --------
    >>> import abba
    >>> abba.frontend.installation()["threads"] == abba.get_threads()
    True
    """
    try:
        gpu = f"{cuda.load().device_count()} usable"
    except RuntimeError as reason:
        gpu = f"not usable: {reason}"
    built = _core.cuda_build.startswith("CUDA")
    return {
        "abba": f"{__version__}, built with {_core.compiler}",
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "SIMD": f"{_core.simd_level()} (available: {', '.join(_core.simd_levels())})",
        "threads": _core.thread_count(),
        "memory": f"{_memory.pretty(_memory.available())} available",
        "CUDA build": f"{_core.cuda_build}; tested under emulation, not yet on a GPU"
        if built
        else f"none: {_core.cuda_build}",
        "GPU": gpu,
        "ASTRA": version_of("astra-toolbox"),
        "Dask": version_of("distributed"),
    }


def version_of(*distributions: str) -> str:
    """The version of the first of these distributions that is installed."""
    import importlib.metadata

    for name in distributions:
        with suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.version(name)
    return "not installed"
