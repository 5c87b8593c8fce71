"""All checks, from the plainest to the largest. An early failure is then the likely cause."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain

from abba._selftest import corrections, features, images, sizes, solvers
from abba._selftest.sizes import Size
from abba._selftest.verdicts import Check


def small_checks(index: int) -> Iterator[Check]:
    yield from of_kernels(sizes.small(), index)
    yield from solvers.checks(index)
    yield from features.checks(f"cuda:{index}")
    yield from features.checks_with_astra(f"cuda:{index}")


def large_checks(index: int) -> Iterator[Check]:
    waiting = sizes.large()
    while waiting:
        size = waiting.pop(0)  # so that its data are freed after its checks
        for check in chain(of_kernels(size, index), features.whole_runs(size, f"cuda:{index}")):
            name = f"{size.title}: {check.name}"
            yield Check(name, partial(_if_it_fits, size, index, check), check.bound)


def of_kernels(size: Size, index: int) -> Iterator[Check]:
    yield from corrections.checks(size, index)
    yield from images.checks(size, index)


def _if_it_fits(size: Size, index: int, check: Check) -> float:
    size.require_memory(index)
    return check.difference()
