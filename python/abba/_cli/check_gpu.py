"""`abba check-gpu`."""

from __future__ import annotations

import math

import click

from abba._checks import printable
from abba._cli.info import installation, version_of
from abba._device import cuda
from abba._memory import pretty
from abba._operators.astra import load_astra


@click.command("check-gpu")
@click.option("--device", default="cuda", metavar="cuda:N", help="The GPU [default: the first].")
@click.option("--benchmark", is_flag=True, help="Also time work of full size. It takes minutes.")
def check_gpu(device: str, benchmark: bool) -> int:
    """Check every GPU feature against the CPU, and time it. Paste the output into a bug report."""
    from abba._selftest import features, full_size, speed

    if cuda.check_name(device) == "cpu":
        raise ValueError("--device is 'cpu' but must name a GPU, such as cuda:1")
    facts = installation() | {
        "CuPy": version_of("cupy-cuda13x", "cupy-cuda12x", "cupy"),
        "PyTorch": version_of("torch"),
    }
    for name, value in facts.items():
        click.echo(f"{name:<11}{printable(value)}")
    index = cuda.usable_index(device)
    device, module, astra = f"cuda:{index}", cuda.load(), load_astra()
    model = f", {astra.get_gpu_info(index)}" if hasattr(astra, "get_gpu_info") else ""
    click.echo(f"{'device':<11}{device}{model}, {pretty(module.free_memory(index))} free\n")

    verdicts = []
    for check in features.checks(device):
        before = module.current_device()
        try:
            difference = check.difference()
            verdict = "ok" if difference <= check.bound else "FAILED"
            detail = f"differs by {difference:.1e} (at most {check.bound:g})"
            if module.current_device() != before:
                verdict, detail = "FAILED", "it changed the current device"
        except features.Absent as reason:
            verdict, detail = "skipped", str(reason)
        except Exception as error:  # whatever it is belongs in the report
            verdict, detail = "FAILED", f"{type(error).__name__}: {error}"
        verdicts.append(verdict)
        click.echo(f"{verdict:<8}{check.name:<45}{printable(detail)}")

    if "FAILED" not in verdicts:
        problem, seconds = speed.timings(device)
        click.echo(f"\nSeconds on {problem}")
        for name, taken in seconds.items():
            click.echo(f"{name:<32}{taken:9.3f}{taken / next(iter(seconds.values())):8.2f} x CGLS")
    if benchmark and "FAILED" not in verdicts:
        click.echo(f"\n{'Full size':<58}{'seconds':>9}{'x peer':>8}{'host':>6}")
        for timing in full_size.timings(device):
            share = "" if math.isnan(timing.host_share) else f"{timing.host_share:6.0%}"
            figures = f"{timing.seconds:9.2f}{timing.ratio:8.2f}{share}"
            click.echo(f"{timing.name:<58}{printable(timing.failure) or figures}")
    counts = (verdicts.count(verdict) for verdict in ("ok", "FAILED", "skipped"))
    click.echo("\n{} passed, {} failed, {} skipped".format(*counts))
    return 3 if "FAILED" in verdicts else 0
