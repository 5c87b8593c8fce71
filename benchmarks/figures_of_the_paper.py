"""Do the paper's figures and its tables of resources come out again? This redraws them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib import pyplot

import abba
from measure import PICTURES, in_new_process, row, seconds, start, table
from simulations.paper_problems import Problem, problem, solve_megabytes

NAMES = {"ab": "AB-GMRES", "ba": "BA-GMRES", "lsqr": "LSQR", "lsmr": "LSMR"}
RULES = {"plain": None, "L-curve": "lcurve", "GCV": "gcv"}


def panels(rows: int, columns: int, height: float = 3.3) -> tuple[Any, Any]:
    return pyplot.subplots(rows, columns, figsize=(10, height * rows), layout="constrained")


def save(figure: Any, name: str) -> None:
    figure.savefig(PICTURES / f"paper-{name}.png", dpi=80)
    pyplot.close(figure)


def curve(
    panel: Any, title: str, label: str, values: Any, best: Any = np.argmin, **style: Any
) -> None:
    """The marker is at the best iteration."""
    at = int(best(values))
    panel.plot(
        np.arange(1, len(values) + 1), values, label=label, marker="o", markevery=[at], **style
    )
    panel.set(title=title, xlabel="iteration")
    panel.legend(fontsize=8)
    row(title, label, f"{values[at]:.4f}", at + 1, f"{values[-1]:.4f}")


def errors(case: Problem, method: str, regparam: Any, **options: Any) -> Any:
    return case.solve(method, regparam, x_true=case.x, **options).history.error


def problem_1() -> None:
    figure, axes = panels(2, 2)
    for (left, right), back in zip(axes, ("pixel", "transpose"), strict=True):
        case = problem(1, back)
        case.b = case.b.astype(float)  # so that equivalent methods stay together for longer
        for method, name in NAMES.items():
            style = {"linestyle": "--" if method.startswith("ls") else "-"}
            pair = "unmatched" if back == "pixel" else "matched"
            curve(left, f"RRE, {pair}, plain", name, errors(case, method, None), **style)
            # LSQR's λ goes with the singular values of A, the others' with their squares.
            lam = 1.0 if method == "lsqr" else 2.0
            curve(
                right,
                f"RRE, {pair}, fixed λ",
                f"{name}, λ = {lam:g}",
                errors(case, method, lam),
                **style,
            )
    for panel in axes.flat:
        panel.set_yscale("log")
    save(figure, "1")


def settings(cases: Sequence[Problem]) -> None:
    figure, axes = panels(1, 4, 2.6)
    for number, case, (left, right) in zip((2, 3), cases, axes.reshape(2, 2), strict=True):
        left.imshow(case.x, cmap="gray")
        right.imshow(case.b, cmap="gray", aspect="auto")
        left.set_title(f"problem {number}: true image")
        right.set_title("noisy sinogram")
    save(figure, "settings")


def rules(number: int, case: Problem) -> None:
    figure, axes = panels(2, 2)
    for (method, (left, right)), (label, rule) in product(
        zip(("ab", "ba"), axes, strict=True), RULES.items()
    ):
        similarity: list[float] = []
        error = errors(
            case,
            method,
            rule,
            callback=lambda state, s=similarity: s.append(abba.ssim(state.x, case.x)),
        )
        curve(left, f"RRE, problem {number}, {NAMES[method]}", label, error)
        curve(right, f"SSIM, problem {number}, {NAMES[method]}", label, similarity, np.argmax)
    save(figure, f"{number}-rules")


def restarts(case: Problem) -> None:
    figure, panel = pyplot.subplots(figsize=(6, 3.3), layout="constrained")
    for period in (3, 5, 10, None):
        label = f"every {period}" if period else "never"
        curve(
            panel,
            "RRE, problem 2, AB-GMRES with L-curve, restarted",
            label,
            errors(case, "ab", "lcurve", restart=period),
        )
    save(figure, "2-restarts")


def stops(case: Problem) -> None:
    table("Problem 3 with the L-curve", "Method", "Stop", "Iteration", "RRE")
    curves, lines = panels(1, 2)
    pictures, images = panels(2, 4, 2.7)
    for method, line, cells in zip(("ab", "ba"), lines, images, strict=True):
        error = errors(case, method, "lcurve")
        line.plot(np.arange(1, 101), error, color="gray")
        runs = {stop.upper(): case.solve(method, "lcurve", stop) for stop in ("dp", "ncp", "rns")}
        runs["best"] = case.solve(method, "lcurve", maxiter=int(error.argmin()) + 1)
        for (label, run), cell, marker in zip(runs.items(), cells, "os^*", strict=True):
            k = run.iterations
            line.plot(k, error[k - 1], marker, label=label, markersize=9, alpha=0.8)
            cell.imshow(run.x, cmap="gray", vmin=0, vmax=1)
            cell.set_title(f"{method.upper()}, {label}, k = {k}")
            cell.set_axis_off()
            row(NAMES[method], label, k, f"{error[k - 1]:.3f}")
        line.set(title=f"RRE, problem 3, {NAMES[method]} with L-curve", xlabel="iteration")
        line.legend()
    save(curves, "3-stops")
    save(pictures, "3-images")


def resources(cases: Sequence[Problem]) -> None:
    table(
        "Resources for 100 iterations",
        "Method",
        "Rule",
        "Restart",
        "Problem 2, s",
        "MB",
        "Problem 3, s",
        "MB",
    )
    for method, (label, rule), restart in product(("ab", "ba"), RULES.items(), (None, 10)):
        cells = []
        for number, case in zip((2, 3), cases, strict=True):
            (time,) = seconds(
                partial(case.solve, method, rule, restart=restart), rounds=20 if number == 2 else 2
            )
            cells += [
                f"{time:.3f}",
                f"{in_new_process(solve_megabytes, number, method, rule, restart):.0f}",
            ]
        row(method.upper(), label, restart or "", *cells)


if __name__ == "__main__":
    start()
    both = problem(2), problem(3)
    settings(both)
    table("Curves", "Figure", "Curve", "Best", "At iteration", "Last")
    problem_1()
    rules(2, both[0])
    restarts(both[0])
    rules(3, both[1])
    stops(both[1])
    resources(both)
