"""`abba reconstruct`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from abba._checks import printable
from abba._cli import flags
from abba._cli.messages import printing_warnings
from abba._cli.quality import quality_lines
from abba._output.destination import Destination
from abba._output.table import usual_suffixes
from abba._reconstruct.api import reconstruct_file
from abba._reconstruct.methods.table import METHODS
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sinks.storage import Storage
from abba._scans.load import load_scan
from abba._scans.options import ScanOptions

if TYPE_CHECKING:
    from distributed import Client


@click.command()
@click.argument("scan")
@click.option(
    "-o", "--output", required=True, metavar="OUT", help=f"The image: {usual_suffixes()}."
)
@flags.of(Storage)
@flags.force
@click.option("--resume", is_flag=True, help="Keep the finished slabs of an interrupted run.")
@flags.as_json
@click.option("-q", "--quiet", is_flag=True, help="Show no progress bar.")
@flags.of(ScanOptions)
@flags.settings
@flags.memory
@click.option(
    "--scratch",
    default="auto",
    metavar="FOLDER",
    help="For a plain copy of a compressed scan, or none.",
)
@flags.threads
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster; or its scheduler file."
)
def reconstruct(
    scan: str,
    output: str,
    force: bool,
    resume: bool,
    as_json: bool,
    quiet: bool,
    memory: str | None,
    scratch: str,
    threads: int | None,
    scheduler: str | None,
    **_: object,
) -> None:
    """Reconstruct SCAN, and write the image with a PNG preview and a JSON report.

    What the file says is used. A flag overrides it, or supplies what is missing.
    """
    destination = Destination.of(output)
    destination.check_apart_from(Path(name) for name in (scan, scheduler) if name)
    destination.replaceable(force or resume)  # before the scan is read, which may take a while
    loaded = load_scan(scan, **flags.given(ScanOptions))
    with _cluster(scheduler) as client, printing_warnings():
        report = reconstruct_file(
            loaded,
            output,
            force=force,
            resume=resume,
            memory=memory,
            client=client,
            scratch=scratch,
            worker_threads=threads,
            progress=not quiet,
            **flags.given(Storage),
            **flags.given(Settings),
        )
    if as_json:
        click.echo(json.dumps(report, indent=1))
        return
    for step in report["corrections"]:
        click.echo(f"{step}: {report['steps'][step]}")
    for line in quality_lines(report):
        click.echo(line)
    how = METHODS[report["settings"]["method"]].title
    how += ", denoised" * (report["settings"].get("denoise") is not None)
    if report["relative_residual"] is not None:
        how += (
            f", {report['iterations']} iterations (stop: {report['stop_reason']}), "
            f"residual {report['relative_residual']:.2%}"
        )
    click.echo(
        f"wrote {printable(output)} ({' x '.join(map(str, report['shape']))}) and "
        f"{printable(Path(report['preview']).name)}: "
        f"centre {report['center']:g}, {how}, {report['seconds']:.1f} s"
    )


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[Client | None]:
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
