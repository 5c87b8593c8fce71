"""`abba reconstruct`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING

import click

from abba import _system
from abba._checks import printable
from abba._cli import batch, config, flags
from abba._cli.help import Command
from abba._cli.messages import printing_warnings
from abba._cli.quality import quality_lines
from abba._output.destination import Destination
from abba._output.table import usual_suffixes
from abba._reconstruct.api import reconstruct_file
from abba._reconstruct.methods.table import METHODS
from abba._reconstruct.planning.settings import Settings
from abba._reconstruct.sinks.report import Report
from abba._reconstruct.sinks.storage import Storage
from abba._scans.load import load_scan
from abba._scans.options import ScanOptions

if TYPE_CHECKING:
    from distributed import Client


@click.command(cls=Command)
@click.argument("scan", nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, metavar="OUT", help=f"The image: {usual_suffixes()}."
)
@click.option(
    "--format",
    type=click.Choice([*batch.FORMATS]),
    help="Of the images of several scans [default: tif]. With it, OUT is always their folder.",
)
@flags.of(Storage)
@config.flag
@flags.force
@click.option("--resume", is_flag=True, help="Keep the finished slabs of an interrupted run.")
@flags.as_json
@click.option("-q", "--quiet", is_flag=True, help="Show no progress bar.")
@flags.of(ScanOptions)
@flags.settings
@click.option(
    "--scratch",
    default="auto",
    metavar="FOLDER",
    help="The folder for a plain copy of a compressed scan, or none.",
)
@flags.threads
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster; or its scheduler file."
)
def reconstruct(
    scan: tuple[str, ...],
    output: str,
    format: str | None,
    force: bool,
    resume: bool,
    as_json: bool,
    quiet: bool,
    scratch: str,
    threads: int | None,
    scheduler: str | None,
    **_: object,
) -> int:
    """Reconstruct SCAN, and write the image with a PNG preview and a JSON report.

    What the file says is used. A flag overrides it, or supplies what is missing.

    With several scans, OUT is the folder for their images. Those that are done are skipped, and
    one that fails does not stop the rest.
    """
    scans, scan_options = _expanded(scan), flags.given(ScanOptions)
    options = flags.given(Storage) | flags.given(Settings)
    for kind in (ScanOptions, Settings, Storage):  # a wrong flag is wrong for every scan
        kind.among(scan_options | options)
    is_batch = len(scans) > 1 or format is not None
    resume = resume or (is_batch and not force)
    outputs = batch.outputs_for(scans, output, format) if is_batch else {scans[0]: output}
    inputs = [Path(name) for name in (*scans, scheduler) if name]

    def run(path: str, image: str) -> Report:
        destination = Destination.of(image)
        destination.check_apart_from(inputs)
        destination.replaceable(force or resume)  # before the scan is read, which may take a while
        loaded = load_scan(path, **scan_options)
        with _cluster(scheduler) as client, printing_warnings():
            return reconstruct_file(
                loaded,
                image,
                force=force,
                resume=resume,
                memory=scan_options.get("memory"),
                client=client,
                scratch=scratch,
                worker_threads=threads,
                progress=not quiet,
                **options,
            )

    if is_batch:
        Path(output).mkdir(parents=True, exist_ok=True)
        return batch.run_all(outputs, run, as_json)
    report = run(scans[0], output)
    if as_json:
        click.echo(json.dumps(report, indent=1))
    else:
        _describe(report, output)
    return 0


def _expanded(names: tuple[str, ...]) -> tuple[str, ...]:
    """On Windows, the shell leaves patterns such as *.h5 to the program."""
    if not _system.IS_WINDOWS:
        return names
    return tuple(each for name in names for each in ("*" in name and sorted(glob(name))) or [name])


def _describe(report: Report, output: str) -> None:
    for step in report["corrections"]:
        click.echo(f"{step}: {report['steps'][step]}")
    for line in quality_lines(report):
        click.echo(line)
    if report.get("dtype", "float32") != "float32":
        click.echo(
            f"{report['dtype']}: value = stored * {report['scale']:.6g} {report['offset']:+.6g}; "
            f"{report['clipped']:.2%} of the voxels are clipped"
        )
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
