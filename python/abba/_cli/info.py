"""`abba info`."""

from __future__ import annotations

import json
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np

from abba import _core, _memory
from abba._checks import printable
from abba._cli import config, flags
from abba._cli.help import Command
from abba._cli.messages import warn
from abba._device import cuda
from abba._reconstruct.sources.single import source_of
from abba._scans.load import understand
from abba._scans.options import ScanOptions
from abba._scans.views import NoAnglesError
from abba._version import __version__


@click.command(cls=Command)
@click.argument("scan", required=False)
@flags.as_json
@config.flag
@flags.of(ScanOptions)
@flags.threads
def info(scan: str | None, as_json: bool, threads: int | None, **_: object) -> None:
    """Show the build, SIMD level and GPU; or what is understood of SCAN."""
    facts: dict[str, Any] = (
        installation()
        if scan is None
        else _scan(Path(scan).absolute(), ScanOptions(**flags.given(ScanOptions)))
    )
    if as_json:
        click.echo(json.dumps(facts, indent=1))
        return
    warnings = facts.pop("warnings", ())
    for name, value in facts.items():
        click.echo(f"{name:<12}{printable(value)}")
    for warning in warnings:
        warn(warning)


def _scan(path: Path, options: ScanOptions) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    try:
        scan = understand(path, options, facts)
    except NoAnglesError as missing:
        return facts | {"angles": "unknown", "warnings": [str(missing)]}
    first, last = np.rad2deg(scan.angles[[0, -1]]) + 0.0
    shape = source_of(scan, None).image_shape
    pixel = np.ravel(scan.geometry.pixel_size)[-1]
    return facts | {
        "angles": f"{first:.6g}° to {last:.6g}°, {facts['angles']}",
        "image": f"{shape}, pixel size {pixel:.6g} {scan.unit or ''}".strip(),
        "warnings": list(scan.warnings),
    }


def installation() -> dict[str, str | int]:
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
    """Of the first that is installed."""
    import importlib.metadata

    for name in distributions:
        with suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.version(name)
    return "not installed"
