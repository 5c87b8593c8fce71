"""How often do the automatic decisions harm a clean scan, or miss a defect?

The scans are drawn by the generators in `simulations`. The peer is the deciding of 0.2.0.
"""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import abba
from abba._findings import silenced
from measure import THREADS, against, row, start, table
from simulations import clean_scans, defects, harm

OLD = {"decide_as": "0.2.0"}
ONE_ENERGY = {
    "the usual objects": clean_scans.OBJECTS,
    "true gradients, light materials and dense pins": clean_scans.LIKE_HARDENING,
    "balls in a wide cone": None,
}


def on_clean(seed: int, options: dict[str, Any]) -> harm.Harm:
    with tempfile.TemporaryDirectory() as folder:
        return harm.measure(clean_scans.draw(seed), Path(folder), **options)


def on_one_energy(kind: str, seed: int) -> tuple[str, float]:
    """The scan, and the share by which the corrections of a tube's beam change its image."""
    if kind == "balls in a wide cone":
        clean = clean_scans.draw_balls(seed)
    else:
        clean = clean_scans.draw(seed, ONE_ENERGY[kind])
    if clean.source is None:  # a parallel beam is never corrected, so it would prove nothing
        clean = replace(clean, source=4 * clean.columns)
    with tempfile.TemporaryDirectory() as folder, silenced():
        scan = clean.load(Path(folder))
        if not {"hardening", "scatter", "metal"} & set(scan.corrections):
            return str(clean), 0.0
        images = (abba.reconstruct(each).x for each in (scan, scan.replace(hardening=None)))
        return str(clean), abba.rre(*images)


def on_defect(kind: Any, seed: int, options: dict[str, Any]) -> defects.Outcome:
    with tempfile.TemporaryDirectory() as folder:
        return defects.measure(kind, seed, Path(folder), **options)


def each(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(THREADS, context, abba.set_threads, (1,)) as pool:
        return list(pool.map(function, *zip(*arguments, strict=True)))


HARMS: dict[str, tuple[Callable[[harm.Harm], bool], float]] = {
    "Error over 1.1 times the plain image's": (lambda h: h.error > 1.1, 0.5),
    "Error over 1.5 times that": (lambda h: h.error > 1.5, 0),
    "Mean in the object changed by over 2%": (lambda h: h.mean > 0.02, 0),
    "Centre over a column off, and no doubt stated": (
        lambda h: abs(h.center) > 1 and not h.doubted,
        0,
    ),
    "A false warning": (lambda h: bool(h.false), 1),
}


def clean_side(seeds: range, with_peer: bool) -> None:
    now = each(on_clean, [(seed, {}) for seed in seeds])
    old = each(on_clean, [(seed, OLD) for seed in seeds]) if with_peer else []
    columns = "0.2.0", "now", "of those, with a doubt of the centre", "share", "target"
    table(f"Of {len(seeds)} clean scans", "Harm", *columns)
    for name, (applies, target) in HARMS.items():
        harmed = list(filter(applies, now))
        before = sum(map(applies, old)) if old else ""
        share = against(100 * len(harmed) / len(now), "≤", target, "%")
        row(name, before, len(harmed), sum(h.doubted for h in harmed), *share)
    print(f"\n{sum(h.doubted for h in now)} state a doubt of the centre. The harmed ones:\n")
    for one in now:
        if any(applies(one) for applies, _ in HARMS.values()):
            print(one)


def tube_side(seeds: range) -> None:
    table(
        "Fans and cones of one energy", "Objects", "scans", "changed by over 2%", "share", "target"
    )
    harmed = []
    for kind, objects in ONE_ENERGY.items():
        found = each(on_one_energy, [(kind, seed) for seed in (seeds if objects else seeds[::4])])
        changed = [one for one in found if one[1] > 0.02]
        row(
            kind, len(found), len(changed), *against(100 * len(changed) / len(found), "≤", 0.5, "%")
        )
        harmed += changed
    print("", *harmed, sep="\n")


def defect_side(seeds: range) -> None:
    title = f"Error over that of the clean scan, the median and the worst of {len(seeds)}"
    table(title, "Defect", "left in", "0.2.0", "now", "over 1.2 and not named")
    for kind in defects.DEFECTS:
        runs = [
            each(on_defect, [(kind, seed, options) for seed in seeds])
            for options in ({"correct": False}, OLD, {})
        ]
        errors = [[outcome.error for outcome in run] for run in runs]
        missed = sum(outcome.error > 1.2 and not outcome.named for outcome in runs[-1])
        cells = [f"{np.median(e):.2f}, {max(e):.2f}" for e in errors]
        row(kind.__name__.replace("_", " "), *cells, missed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--clean", type=int, default=1040, help="the number of clean scans")
    parser.add_argument("--defects", type=int, default=12, help="the number of each defect")
    parser.add_argument("--tube", type=int, default=400, help="the number that look hardened")
    parser.add_argument("--no-peer", action="store_true", help="leave out 0.2.0 on clean scans")
    given = parser.parse_args()
    start()
    if given.clean:
        clean_side(range(given.first, given.first + given.clean), not given.no_peer)
    if given.tube:
        tube_side(range(given.first, given.first + given.tube))
    if given.defects:
        defect_side(range(given.first, given.first + given.defects))
