"""What does recycling gain over plain restarts, and do the defaults hold beyond CT?"""

from __future__ import annotations

import sys
from functools import partial

import numpy as np

import abba
from measure import against, in_new_process, row, seconds, start, table
from simulations import first_kind
from simulations.paper_problems import problem, solve_megabytes
from simulations.quality_problems import HELD_OUT, TUNING


def quality() -> None:
    table(
        "Error after 40 iterations over that of a full basis",
        *("Method", "Restart", "Median", "Over 1.05", "Worst", "Target"),
    )
    problems = [case.build() for case in TUNING + HELD_OUT]
    ways = {"4, recycling 4": {"restart": 4, "recycle": 4}, "8": {"restart": 8}, "none": {}}
    for name, solve in (("AB", abba.ab_gmres), ("BA", abba.ba_gmres)):
        errors = np.array(
            [
                [
                    abba.rre(solve(*abba.projectors(geometry), b, "auto", None, 40, **way).x, x)
                    for way in ways.values()
                ]
                for geometry, b, x in problems
            ]
        )
        for way, ratios in zip(ways, (errors[:, :-1] / errors[:, -1:]).T, strict=False):
            count = f"{np.sum(ratios > 1.05)} of {len(ratios)}"
            worst, target = against(ratios.max(), "≤", 1.05, "")
            row(name, way, f"{np.median(ratios):.3f}", count, worst, target * ("recycling" in way))


def adaptive() -> None:
    table(
        'Problem 3, BA, restart="auto", 100 iterations',
        *("Rule", "Time over bare pairs", "Target", "Error over a full basis's", "Target"),
        *("Added memory", "Target"),
    )
    case = problem(3)

    def pairs(count: int) -> None:
        for _ in range(count):
            case.B @ (case.A @ case.x)

    for rule, runs in (("gcv", 1), ("lcurve", 1), ("auto", 2)):
        solve = partial(case.solve, "ba", rule)
        bare, ours = seconds(partial(pairs, 100 * runs), partial(solve, restart="auto"), rounds=3)
        error = abba.rre(solve(restart="auto").x, case.x) / abba.rre(solve().x, case.x)
        row(
            rule,
            *against(ours / bare, "≤", 1.2),
            *against(error, "≤", 1.02, ""),
            *against(in_new_process(solve_megabytes, 3, "ba", rule, "auto"), "≤", 80, " MB"),
        )


def integral_equations() -> None:
    table(
        "The defaults on eight first-kind problems, 75 noise vectors each",
        *("Method", "B", "Errors over 50%", "Worst error", "Median over the best", "Target"),
    )
    trials = [t for each in first_kind.PROBLEMS for t in first_kind.trials(each, 160, range(75))]
    for solve in (abba.ab_gmres, abba.ba_gmres, abba.lsqr, abba.lsmr):
        for name, back in (("matched", np.transpose), ("unmatched", first_kind.unmatched)):
            if name == "unmatched" and "gmres" not in solve.__name__:
                continue
            errors = np.array([abba.rre(solve(A, back(A), b).x, x) for A, x, b, _ in trials])
            median = np.median(errors / [best for *_, best in trials])
            cells = against(median, "≤", 1.5, "")
            row(solve.__name__, name, np.sum(errors > 0.5), f"{errors.max():.0%}", *cells)


if __name__ == "__main__":
    start()
    for part in (adaptive, quality, integral_equations):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
