"""The decisions of a run that an earlier release made, which has no record of them.

A report of 0.3.0 states most of them among its findings, and those are taken as they stand. The
rest is measured again by today's rules, but no correction that came later is considered.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from abba._compat import decisions_0_2_0
from abba._compat.runs import Record, findings_in, later_automatic_options
from abba._corrections.gaps import FillRows
from abba._corrections.views import SkipViews
from abba._decide.image.strengths import Strengths
from abba._decide.scan import axis, exposure, file
from abba._decide.scan.corrections import beam, counts, defects, hardening
from abba._decide.scan.inquiry import Inquiry
from abba._decide.scan.questions import QUESTIONS, Question, Questions
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.changes import Beam
from abba._diagnose.geometry.center import Center
from abba._findings import Finding
from abba._scans.decided import Remarks, ScanDecisions
from abba._scans.opening import open_scan
from abba._scans.options import ScanOptions
from abba._statistics import runs_of

_ASKED = (
    *("file", "flats' files", "sample", "white level", "columns", "exposure", "angles"),
    *("placement", "marks", "flats", "log", "gap rows", "logged shifts", "views", "beam", "hits"),
    *("stripes", "travel", "direction", "alignment", "slope", "center", "beam about the axis"),
    *("straightening", "narrow rings", "phase", "hardening", "flattening", "image size"),
    "slant",  # only one that is given, as none is fitted
)
# The findings that 0.3.0 made of a run and not of its scan. The new run makes its own.
_OF_THE_RUN = frozenset(
    """
    values-repaired long-object wide-object-views-extended wide-object-grid-padded
    wide-object-not-extended wide-rows object-in-corners limited-angle large-residual
    wide-object-beyond-grid diverged noise-amplified regparam-at-upper-end regparam-at-lower-end
    back-projector-unmatched back-projector-scaled back-projector-rescaled not-converged
    not-settled noise-uncertain peaks-clipped much-clipped unfinished method-switched
    method-needed option-ignored not-denoised views-left-over
    """.split()  # noqa: SIM905
)
_STEPS_OF_THE_RUN = ("pad", "method")


def questions_of(release: str | None) -> Questions:
    """The questions that this release asked of a scan. None stands for today's."""
    if release is None:
        return QUESTIONS
    asked = QUESTIONS.changed({name: None for name in QUESTIONS.deciding if name not in _ASKED})
    of_both: dict[str, Question | None] = {
        "exposure": partial(exposure.settle_exposure, by_sums=False),
        "stripes": partial(defects.decide_stripes, may_keep_gains=False),
        "rings": None,
    }
    asked = asked.changed(of_both)
    asked = asked.changed(decisions_0_2_0.CHANGES) if release == "0.2.0" else asked
    changes: dict[str, Question | None] = {
        "direction": partial(_unless_an_arc_is_given, asked.deciding["direction"]),
        "flats": partial(counts.decide_flats, may_screen=False),
        "hardening": partial(hardening.decide_hardening, may_act=False),
    }
    return asked.changed(changes)


def _unless_an_arc_is_given(question: Question, survey: Survey) -> None:
    """With `--arc`, the direction was not sought."""
    if not survey.options.arc:
        question(survey)


def scan_decisions(held: Record, path: Path, options: ScanOptions) -> tuple[ScanDecisions, Remarks]:
    """The decisions about the scan of this report or journal, which was loaded by these options."""
    if "decisions" not in held:  # 0.1.0 corrected nothing unasked, and noted nothing as asked
        options = replace(options, decide_as="0.2.0", correct=options.correct and "asked" in held)
    questions, options = questions_of(options.decide_as or "0.3.0"), _later_ones_off(options)
    if "findings" not in held:  # a journal, or a report from before there were findings
        changes = {"center": partial(_settle_center, held)} if "center" in held else {}
        scan = Inquiry(path, options, questions.changed(changes)).load()
        assert scan._decided is not None
        return scan._decided, scan._remarks()
    if options.decide_as is None:
        questions = questions.changed(_as_reported(held))
    questions = questions.changed({"center": partial(_settle_center, held)})
    return Inquiry(path, _as_stated(held, options), questions).decide(), _remarks(held)


def strengths_in(slices: list[Mapping[str, Any]]) -> Strengths | None:
    """The λ and the steps that these solved slices shared, for an image whose slices share them."""
    if not slices:
        return None
    # A slice with nothing in it, or with a part in the corners, takes other steps than the rest.
    steps = [each["iterations"] for each in slices if each["stop_reason"] != "callback"]
    regparam = max(each["regparam"] for each in slices)
    return Strengths(regparam, max(steps) if max(steps, default=0) > 1 else None, 1 in steps)


def _later_ones_off(options: ScanOptions) -> ScanOptions:
    left = [name for name in later_automatic_options() if getattr(options, name) == "auto"]
    return replace(options, **dict.fromkeys(left, False))  # type: ignore[arg-type]


def _as_stated(report: Record, options: ScanOptions) -> ScanOptions:
    """The options, with what the report says of each that was left to abba."""
    steps, corrections = report["steps"], report["corrections"]
    stated: dict[str, Any] = {
        "data": steps["data"].partition(",")[0],
        "interpolate_flats": "flat" in corrections,
        "roll": corrections["roll"]["values"]["degrees"] if "roll" in corrections else 0.0,
    }
    if unit := re.search(r", in (degrees|radians)", steps["angles"]):
        stated["angle_unit"] = unit[1]
    if "hardening" in corrections:
        stated["hardening"] = corrections["hardening"]["values"]["coefficients"]
    if report["shifts"] is not None:
        stated["shifts"] = report["shifts"]
    if "beam" not in corrections:
        stated["level_beam"] = False
    return options.updated(stated)


def _as_reported(report: Record) -> dict[str, Question | None]:
    """Questions that take their answers from the report."""
    values = {found["code"]: found["values"] for found in report["findings"]}
    values |= {found["code"]: found["values"] for found in report["corrections"].values()}

    def open_file(survey: Survey) -> None:
        opened = open_scan(survey.path, survey.options)
        file.take_file(survey, opened, "sinogram-transposed" in values)

    def fill_gap_rows(survey: Survey) -> None:
        if gaps := runs_of(np.array(values.get("gap-rows-filled", {}).get("rows", []))):
            survey.correct(FillRows(tuple(range(run[0], run[-1] + 1) for run in gaps)))

    def levelled(survey: Survey) -> Beam:
        return replace(beam.measure_beam(survey, in_every_row=True), significant=True)

    lit = values.get("unlit-columns-cropped")
    changes: dict[str, Question | None] = {
        "file": open_file,
        "columns": partial(exposure.use_columns, lit=lit and range(lit["first"], lit["stop"])),
        "gap rows": fill_gap_rows,
        "beam": partial(beam.decide_beam, measure=levelled),
        "beam about the axis": partial(beam.decide_beam_about_axis, measure=levelled),
    }
    if "views-skipped" not in values:  # those that the user listed are left out in any case
        changes["views"] = partial(_skip_views, report, values.get("bad-views-skipped", {}))
    return changes if "frames-shifted" in values else changes | {"logged shifts": None}


def _skip_views(report: Record, found: Mapping[str, Any], survey: Survey) -> None:
    """Leave out the views that the report lists by their causes."""
    if not (skipped := [view for name in found if name != "count" for view in found[name]]):
        return
    angles, total = survey.angles, len(survey.angles)
    if spread := re.search(r"by the first (\d+) views", report["steps"]["angles"]):
        angles = angles * total / int(spread[1])
    survey.angles = np.delete(angles, skipped)
    survey.correct(SkipViews(np.delete(np.arange(total), skipped)))


def _settle_center(report: Record, survey: Survey) -> None:
    """Put the axis at the report's centre."""
    codes = {found.code for found in findings_in(report)}
    column = report["center"] - survey.contents.projections.first_column
    if survey.contents.projections.first_column and abs(round(column, 2) - column) < 1e-9:
        column = round(column, 2)  # as it was found, before the first column was added
    axis.put_axis(survey, Center(column, 0.0))
    assert survey.axis is not None
    is_sure = codes.isdisjoint({"center-uncertain", "center-not-found"})
    survey.axis = replace(survey.axis, is_sure=is_sure)
    unknown = math.inf if "center-not-found" in codes else None
    survey.center_uncertainty = report.get("center_uncertainty") or unknown
    survey.say("center", report["steps"]["center"])


def _remarks(report: Record) -> Remarks:
    """What the report says of the scan, without what it says of the run."""
    steps = {name: said for name, said in report["steps"].items() if name not in _STEPS_OF_THE_RUN}
    corrections = {name: Finding(**fields) for name, fields in report["corrections"].items()}
    findings = tuple(found for found in findings_in(report) if found.code not in _OF_THE_RUN)
    return Remarks(steps, corrections, findings)
