"""Decides on the corrections of a tube's beam: its scatter, its hardening, and that by metal."""

from __future__ import annotations

from collections.abc import Sequence

from abba._corrections.hardening import UndoHardening
from abba._corrections.phase import RetrievePhase
from abba._corrections.scatter import RemoveScatter, without_scatter
from abba._decide.scan.corrections.metal import decide_metal
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.hardening import Curve, Verdict, flat_parabola, judge_slices
from abba._diagnose.beam.parabola import fit_hardening
from abba._findings import Kind

_FEWEST = 24  # views and columns; fewer show nothing of a beam's hardening
_NEARLY = 1.5  # the factor within which two fits of a parabola agree
_CUPPED = 0.04  # less is as much as rings and a cone's own artefacts give


def _listed(coefficients: Sequence[float]) -> str:
    return ",".join(f"{c:g}" for c in coefficients)


def _polynomial_used(coefficients: Sequence[float], fitted: bool, **_: object) -> str:
    return _listed(coefficients) + (", fitted" if fitted else "")


def _polynomial_confirmed(coefficients: Sequence[float], cupping: float, **_: object) -> str:
    cupped = f"it cupped the image by about {cupping:.0%}, and " if cupping else "it "
    return f"{cupped}is undone by {_listed(coefficients)}, which makes the data consistent"


UNDONE = Kind("hardening-undone", _polynomial_used, severity="note")
CONFIRMED = Kind("hardening-confirmed", _polynomial_confirmed, "--hardening none", "note")
UNVEILED = Kind(
    "scatter-removed", "{share:.2%} of the open beam is taken off", "--scatter none", "note"
)
CUPPED = Kind(
    "cupping-unconfirmed",
    "the object's middle is about {cupping:.0%} darker than its rim; that is left as it is, since "
    "this scan cannot tell beam hardening from a true gradient; {remedy}",
    "if the material is uniform, pass --hardening fit",
    "hint",
)
PRESETS_UNUSED = Kind(
    "header-corrections-unused",
    "the header's own corrections ({stated}) are not used; {remedy}",
    "{flags} applies them",
    "hint",
)


def name_the_presets(survey: Survey) -> None:
    """Say that the header's corrections are not used, as nothing has tested them on the data."""
    if (presets := survey.contents.presets) is None:
        return
    survey.say("header's corrections", f"not used: {presets.stated}")
    is_stated = isinstance(survey.asked("scatter"), float) or survey.asked("hardening") != "auto"
    if presets.flags and not is_stated:
        survey.warn(PRESETS_UNUSED(stated=presets.stated, flags=presets.flags))


def decide_hardening(survey: Survey, may_act: bool = True) -> None:
    """Undo scatter and hardening as the user gives them, or as far as the data confirm them.

    Unless it `may_act`, nothing is done that the user has not asked for.
    """
    wishes = map(survey.asked, ("hardening", "scatter", "metal"))
    asked, share, metal = (each if may_act or each != "auto" else None for each in wishes)
    veil = share if isinstance(share, float) else None if share == "auto" else 0.0
    given = None
    if asked not in ("auto", "fit"):
        given = tuple(map(float, asked.split(","))) if asked else (1.0,)
        veil = veil or 0.0
    obstacle = _obstacle(survey) if asked == "auto" else ""

    wants_metal = metal == "fit" or (metal == "auto" and given is None and not obstacle)
    beside_metal = decide_metal(survey, veil, given) if wants_metal else None
    if given is not None:
        _undo(survey, given if asked else None, veil, fitted=False)
    elif beside_metal and asked == "fit":
        _undo(survey, beside_metal.coefficients, beside_metal.veil, fitted=True)
    elif beside_metal:
        _undo_confirmed(survey, beside_metal, cupping=0.0)
    elif asked == "fit":
        _undo(survey, _parabola(survey, veil or 0.0, may_act), veil, fitted=True)
    elif obstacle:
        _undo(survey, None, veil, fitted=False)
        if survey.placement.distances:
            survey.say(UndoHardening.name, f"left alone, as {obstacle}")
    else:
        _follow(survey, judge_slices(survey.overview(), veil), veil)


def _parabola(survey: Survey, veil: float, may_improve: bool) -> tuple[float, ...]:
    """The parabola from the object's outline, unless that clearly fails to make it uniform.

    A second material, such as the wall of a tube, may mislead the fit to the outline.
    """
    flat = flat_parabola(survey.overview(), veil) if may_improve else None
    try:
        outlined = fit_hardening(without_scatter(survey.level_rows(), veil), survey.planar())
    except ValueError:
        if flat is None:
            raise
        return flat.coefficients
    is_off = flat and not 1 / _NEARLY < outlined[1] / flat.square < _NEARLY
    return flat.coefficients if flat and is_off else outlined


def _obstacle(survey: Survey) -> str:
    """Why the hardening is not looked for unasked, if it is not."""
    if not survey.placement.distances:
        return "the beam is parallel, which no tube's is"
    if survey[RetrievePhase] or survey.asked("energy"):
        return "the beam has one energy"
    if not survey.placement.is_circular or survey.asked("detector") == "curved":
        return "it is measured only on a circle and a flat detector"
    if min(len(survey.angles), survey.contents.projections.shape[2]) < _FEWEST:
        return "the views or the columns are too few to show it"
    return ""


def _follow(survey: Survey, verdict: Verdict, veil: float | None) -> None:
    """Act on a verdict, or say why nothing is done."""
    if verdict.confirmed:
        _undo_confirmed(survey, verdict.confirmed, verdict.cupping)
        return
    _undo(survey, None, veil, fitted=False)
    said = "the data confirm none"
    if not verdict.is_tested:
        said = "left alone, as it shows only if the whole object is seen for half a turn"
    elif verdict.cupping > _CUPPED and verdict.is_graded:
        said = f"none; the rim is truly about {verdict.cupping:.0%} denser than the middle"
    elif verdict.cupping > _CUPPED:
        said = "left alone, as the data can neither confirm nor refute it"
        survey.warn(CUPPED(cupping=verdict.cupping))
    survey.say(UndoHardening.name, said)


def _undo_confirmed(survey: Survey, curve: Curve, cupping: float) -> None:
    _undo(survey, None, curve.veil, fitted=False)
    if curve.square:
        survey.say(UndoHardening.name, CONFIRMED(coefficients=curve.coefficients, cupping=cupping))
        survey.correct(UndoHardening(curve.coefficients))


def _undo(
    survey: Survey, coefficients: tuple[float, ...] | None, veil: float | None, *, fitted: bool
) -> None:
    if veil:
        survey.say(RemoveScatter.name, UNVEILED(share=veil))
        survey.correct(RemoveScatter(veil))
    if coefficients:
        survey.say(UndoHardening.name, UNDONE(coefficients=coefficients, fitted=fitted))
        survey.correct(UndoHardening(coefficients))
