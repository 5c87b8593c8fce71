"""What a check is, and how it is run and judged."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abba._checks import Array
from abba._device import cuda
from abba._findings import silenced
from abba._operators.astra import load_astra

ROUNDING = 1e-4  # by which a kernel may differ from its twin on the CPU


class Check(NamedTuple):
    name: str
    difference: Callable[[], float]  # between the GPU's result and the CPU's, as a share of that
    bound: float = ROUNDING


class Verdict(NamedTuple):
    name: str
    verdict: str  # "ok", "FAILED" or "skipped"
    detail: str


class Absent(RuntimeError):
    """A check cannot be tried, for lack of a library or of memory."""


def judged(check: Check) -> Verdict:
    """Runs the check. New memory holds NaN meanwhile, so a kernel cannot pass by doing nothing."""
    module = cuda.load()
    device, was_poisoning = module.current_device(), module.poison_new_memory(True)
    try:
        with silenced(), np.errstate(all="ignore"):
            difference = check.difference()
    except Absent as reason:
        return Verdict(check.name, "skipped", str(reason))
    except Exception as error:  # whatever it is belongs in the report
        return Verdict(check.name, "FAILED", f"{type(error).__name__}: {error}")
    finally:
        module.poison_new_memory(was_poisoning)
    if module.current_device() != device:
        return Verdict(check.name, "FAILED", "it changed the current device")
    detail = f"differs by {difference:.1e} (at most {check.bound:g})"
    return Verdict(check.name, "ok" if difference <= check.bound else "FAILED", detail)


def largest_difference(ours: Array, twin: Array) -> float:
    """The largest difference as a share of the twin's largest value, so one wrong pixel shows."""
    if ours.shape != twin.shape:
        raise ValueError(f"the result has shape {ours.shape}, and the CPU's {twin.shape}")
    largest = max(float(twin.max()), -float(twin.min())) or 1
    differences = [
        abs(np.subtract(a, b, dtype=float)).max() for a, b in zip(ours, twin, strict=True)
    ]
    return worst(*differences) / largest


def worst(*differences: float) -> float:
    """The largest of them. Unlike `max`, it never passes over a NaN."""
    return float(np.max(differences))


def require_astra() -> None:
    """Raises `Absent` unless ASTRA can use a GPU."""
    try:
        usable = load_astra().use_cuda()
    except ImportError as error:
        raise Absent(f"it needs ASTRA, which does not load ({error.__cause__ or error})") from error
    if not usable:
        raise Absent("it needs ASTRA, which was built without CUDA or finds no GPU")
