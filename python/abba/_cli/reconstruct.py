"""`abba reconstruct`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from abba._cli import flags
from abba._output.destination import Destination
from abba._output.run import reconstruct_file
from abba._scans.load import load_scan
from abba._scans.options import ScanOptions


@click.command()
@click.argument("scan")
@click.option("-o", "--output", required=True, metavar="OUT", help="The image: .tif, .h5 or .npy.")
@flags.force
@click.option("--resume", is_flag=True, help="Keep the finished slabs of an interrupted run.")
@flags.as_json
@click.option("-q", "--quiet", is_flag=True, help="Show no progress bar.")
@flags.scan
@flags.solver
@click.option("--memory", metavar="LIMIT", help="For the work's arrays, such as 4GB.")
@flags.threads
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster; or its scheduler file."
)
def reconstruct(
    scan: str,
    output: str,
    as_json: bool,
    quiet: bool,
    threads: int | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Reconstruct SCAN, and write the image with a PNG preview and a JSON report.

    What the file says is used. A flag overrides it, or supplies what is missing.
    """
    Destination.of(Path(output).absolute()).check((), force=options["force"] or options["resume"])
    loaded = load_scan(
        scan, **{field.name: options.pop(field.name) for field in fields(ScanOptions)}
    )
    warn(loaded.warnings)
    with _cluster(scheduler) as client:
        report = reconstruct_file(
            loaded, output, client=client, worker_threads=threads, progress=not quiet, **options
        )
    warn(report["warnings"][len(loaded.warnings) :])
    if as_json:
        click.echo(json.dumps(report, indent=1))
        return
    click.echo(
        f"wrote {output} ({' x '.join(map(str, report['shape']))}) and "
        f"{Path(report['preview']).name}: "
        f"centre {report['center']:g}, {report['iterations']} iterations (stop: "
        f"{report['stop_reason']}), "
        f"residual {report['relative_residual']:.2%}, {report['seconds']:.1f} s"
    )


def warn(warnings: Any) -> None:
    for warning in warnings:
        click.echo(f"abba: warning: {warning}", err=True)


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            '--scheduler needs Dask; from the source folder, `pip install ".[dask]"`'
        ) from error
    try:
        client = Client(
            **{"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}, timeout=10
        )
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler} ({error})") from error
    with client:
        yield client
