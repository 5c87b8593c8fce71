"""`abba check-gpu`."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from abba.frontend import GpuTest, printable

_Say = Callable[[str], None]
_FIGURES = {"seconds": "{:9.2f}", "ratio": "{:9.2f}", "host_share": "{:9.0%}", "error": "{:9.3f}"}


@click.command("check-gpu")
@click.option("--device", default="cuda", metavar="cuda:N", help="The GPU [default: the first].")
@click.option("--quick", is_flag=True, help="Leave out the checks at the sizes of real scans.")
@click.option("--benchmark", is_flag=True, help="Also time work of full size. It takes minutes.")
@click.option("--json", "as_json", is_flag=True, help="Print all of it as JSON, at the end.")
def check_gpu(device: str, quick: bool, benchmark: bool, as_json: bool) -> int:
    """Check every GPU kernel against the CPU, and time it. Paste the output into a bug report."""
    test, say = GpuTest(device), partial(click.echo, err=as_json)
    software = test.software()
    for name, value in software.items():
        say(f"{name:<11}{printable(value)}")
    hardware = test.hardware()
    say(f"{'device':<11}{printable(hardware)}\n")

    checks = []
    for name, verdict, detail in test.checks(full_size=not quick):
        checks.append({"name": name, "verdict": verdict, "detail": detail})
        say(f"{verdict:<8}{name:<58}{printable(detail)}")
    timings = _quick_timings(test, say)
    measurements = _measurements(test, say) if benchmark else []

    verdicts = [each["verdict"] for each in checks + measurements]
    counts = {name: verdicts.count(name) for name in ("ok", "FAILED", "skipped")}
    say("\n{ok} passed, {FAILED} failed, {skipped} skipped".format(**counts))
    if as_json:
        report = {"software": software, "device": hardware, "checks": checks, "timings": timings}
        click.echo(json.dumps(report | {"benchmark": measurements, "counts": counts}, indent=1))
    return 3 if counts["FAILED"] else 0


def _quick_timings(test: GpuTest, say: _Say) -> dict[str, Any]:
    try:
        problem, seconds = test.timings()
    except (RuntimeError, MemoryError, ValueError) as error:  # the checks have named any fault
        say(f"\nThe solvers were not timed: {printable(error)}")
        return {"skipped": str(error)}
    say(f"\nSeconds on {problem}")
    for name, taken in seconds.items():
        say(f"{name:<32}{taken:9.3f}{taken / next(iter(seconds.values())):8.2f} x CGLS")
    return {"problem": problem, "seconds": seconds}


def _measurements(test: GpuTest, say: _Say) -> list[dict[str, Any]]:
    say(f"\n{'Full size':<66}{'seconds':>9}{'x peer':>9}{'host':>9}{'error':>9}")
    measurements = []
    for each in test.measurements():
        each |= {key: None for key in _FIGURES if math.isnan(each[key])}  # JSON has no NaN
        cells = (
            " " * 9 if each[key] is None else form.format(each[key])
            for key, form in _FIGURES.items()
        )
        figures = "".join(cells) + "  " if each["seconds"] else ""
        say(f"{each['verdict']:<8}{each['name']:<58}{figures}{printable(each['detail'])}".rstrip())
        measurements.append(each)
    return measurements
