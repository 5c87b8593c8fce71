"""Decides on the polynomial that undoes beam hardening."""

from __future__ import annotations

from collections.abc import Sequence

from abba._corrections.hardening import UndoHardening
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.hardening import fit_hardening
from abba._findings import Kind


def _polynomial_used(coefficients: Sequence[float], fitted: bool, **_: object) -> str:
    return ",".join(f"{c:g}" for c in coefficients) + (", fitted" if fitted else "")


UNDONE = Kind("hardening-undone", _polynomial_used, severity="note")


def decide_hardening(survey: Survey) -> None:
    """Undo beam hardening, if the user gives its polynomial or asks for one to be fitted."""
    if (asked := survey.asked("hardening")) is None:
        return
    if fitted := asked == "fit":
        coefficients = fit_hardening(survey.level_rows(), survey.planar())
    else:
        coefficients = tuple(map(float, asked.split(",")))
    survey.say(UndoHardening.name, UNDONE(coefficients=coefficients, fitted=fitted))
    survey.correct(UndoHardening(coefficients))
