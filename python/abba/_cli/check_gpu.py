"""`abba check-gpu`."""

from __future__ import annotations

import math

import click

from abba.frontend import GpuTest, printable


@click.command("check-gpu")
@click.option("--device", default="cuda", metavar="cuda:N", help="The GPU [default: the first].")
@click.option("--benchmark", is_flag=True, help="Also time work of full size. It takes minutes.")
def check_gpu(device: str, benchmark: bool) -> int:
    """Check every GPU feature against the CPU, and time it. Paste the output into a bug report."""
    test = GpuTest(device)
    for name, value in test.software().items():
        click.echo(f"{name:<11}{printable(value)}")
    click.echo(f"{'device':<11}{test.hardware()}\n")

    verdicts = []
    for name, verdict, detail in test.checks():
        verdicts.append(verdict)
        click.echo(f"{verdict:<8}{name:<45}{printable(detail)}")

    if "FAILED" not in verdicts:
        problem, timings = test.timings()
        click.echo(f"\nSeconds on {problem}")
        for name, taken in timings.items():
            click.echo(f"{name:<32}{taken:9.3f}{taken / next(iter(timings.values())):8.2f} x CGLS")
    if benchmark and "FAILED" not in verdicts:
        click.echo(f"\n{'Full size':<58}{'seconds':>9}{'x peer':>8}{'host':>6}")
        for name, seconds, ratio, host_share, failure in test.benchmarks():
            share = "" if math.isnan(host_share) else f"{host_share:6.0%}"
            figures = f"{seconds:9.2f}{ratio:8.2f}{share}"
            click.echo(f"{name:<58}{printable(failure) or figures}")
    counts = (verdicts.count(verdict) for verdict in ("ok", "FAILED", "skipped"))
    click.echo("\n{} passed, {} failed, {} skipped".format(*counts))
    return 3 if "FAILED" in verdicts else 0
