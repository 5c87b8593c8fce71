"""`abba reconstruct`."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from abba import reconstruct_file, replay
from abba._cli import batch, config, flags
from abba._cli.batch import Report
from abba._cli.help import Command
from abba._cli.messages import warn
from abba._cli.quality import quality_lines
from abba.frontend import check_options, check_output, listening, method_titles, printable

if TYPE_CHECKING:
    from distributed import Client

IS_WINDOWS = os.name == "nt"
_SUFFIXES = " or ".join(", ".join(batch.FORMATS.values()).rsplit(", ", 1))


@click.command(cls=Command)
@click.argument("scan", nargs=-1)
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help=f"The image: {_SUFFIXES} for a folder of slices.",
)
@click.option(
    "--format",
    type=click.Choice([*batch.FORMATS]),
    help="Of the images of several scans [default: tif]. With it, OUT is always their folder.",
)
@flags.of("output")
@config.flag
@click.option(
    "--replay",
    "replayed",
    metavar="REPORT",
    help="Make this report's image again, by the decisions that it recorded. Name SCAN only if it "
    "has moved.",
)
@flags.force
@click.option("--resume", is_flag=True, help="Keep the finished slabs of an interrupted run.")
@flags.as_json
@click.option("-q", "--quiet", is_flag=True, help="Show no progress bar.")
@flags.of("scan")
@flags.of("image")
@flags.scratch
@flags.threads
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster; or its scheduler file."
)
def reconstruct(
    scan: tuple[str, ...],
    output: str,
    format: str | None,
    replayed: str | None,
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
    scans, options = _expanded(scan), flags.given("scan", "image", "output")
    is_batch = len(scans) > 1 or format is not None
    _check_usage(scans, replayed, is_batch)
    if replayed is None:
        check_options(**options)  # a wrong flag is wrong for every scan
    options |= {"force": force, "resume": resume or (is_batch and not force)}
    options |= {"scratch": scratch, "worker_threads": threads, "progress": not quiet}
    keep = [name for name in (*scans, scheduler) if name]

    def run(path: str | None, image: str) -> Report:
        check_output(image, keep)
        with _cluster(scheduler) as client, listening(warn):
            if replayed is not None:
                return replay(replayed, image, scan=path, client=client, **options)
            assert path is not None
            return reconstruct_file(path, image, client=client, **options)

    if is_batch:
        outputs = batch.outputs_for(scans, output, format)
        Path(output).mkdir(parents=True, exist_ok=True)
        return batch.run_all(outputs, run, as_json)
    report = run(scans[0] if scans else None, output)
    if as_json:
        click.echo(json.dumps(report, indent=1))
    else:
        _describe(report, output)
    return 0


def _check_usage(scans: tuple[str, ...], replayed: str | None, is_batch: bool) -> None:
    context = click.get_current_context()
    if replayed is None and not scans:
        raise click.UsageError("Missing argument 'SCAN...'.", context)
    if replayed is not None and is_batch:
        raise click.UsageError(
            "--replay makes one image of one scan; --config treats several alike.", context
        )
    if (
        replayed is not None
        and context.get_parameter_source("config") is ParameterSource.COMMANDLINE
    ):
        raise click.UsageError("--replay and --config cannot both be given.", context)


def _expanded(names: tuple[str, ...]) -> tuple[str, ...]:
    """On Windows, the shell leaves patterns such as *.h5 to the program."""
    if not IS_WINDOWS:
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
    how = method_titles()[report["settings"]["method"]]
    how += ", denoised" * (report["settings"].get("denoise") is not None)
    if report["settings"].get("candidate"):  # its method says more
        how = report["steps"]["method"]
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
