"""How 0.2.0 decided: on today's first measurements, with no second one to confirm them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from abba import _core
from abba._checks import Array
from abba._corrections.hits import RemoveHits
from abba._corrections.stripes import RemoveStripes
from abba._decide.scan import axis, exposure, file, placement, review
from abba._decide.scan.corrections import beam, defects, views
from abba._decide.scan.questions import Question
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.air import air_columns
from abba._diagnose.beam.changes import Beam, peak_of, unconfirmed_beam
from abba._diagnose.detector.stray_frames import Strays, StraySearch
from abba._diagnose.geometry.center import Center, quick_center
from abba._diagnose.geometry.opposite_rays import Match, match
from abba._diagnose.geometry.roll import suspected_slope
from abba._geometry.circular import Circular
from abba._operators.redundancy import TURN
from abba._per_row.hits import BrightReadings, bright_readings, hits_among
from abba._per_row.sinograms import Sinograms
from abba._per_row.stripes import Searches
from abba._per_row.stripes.bands import Steps
from abba._per_row.stripes.columns import Row
from abba._per_row.stripes.erratic import Suspects, few_and_off_the_axis


@dataclass(frozen=True, eq=False)
class RemoveUnconfirmedHits(RemoveHits):
    """Replaces bright readings, also where they are the fringes of phase contrast."""

    edition = 1

    def find(self, sinograms: Sinograms, strict: bool) -> BrightReadings:
        return hits_among(bright_readings(sinograms, strict), strict)


def _erratic(found: Suspects, noisy_values: Array, groups: Array, row: Row) -> Array:
    spikes = found.partial & (not row.fringed)
    return few_and_off_the_axis(found.stuck | found.noisy | spikes, row)


def _bands(groups: Array, halves: Array, row: Row) -> tuple[Array, int]:
    steps = Steps.of(halves, row)
    bands = steps.unmirrored_bands()
    return steps.offsets_of(bands), len(bands)


def _gains(halves: Array, row: Row) -> tuple[Array, float]:
    return _core.suspect_gain_errors(halves, row.center)[:2]


@dataclass(frozen=True, eq=False)
class RemoveUnconfirmedStripes(RemoveStripes):
    """Removes all that a first look takes for a stripe."""

    edition = 1
    searches = Searches(_erratic, _bands, _gains)


class _UnconfirmedStrays(StraySearch):
    def mass_goes(self, run: Array, beside: Array) -> bool:
        return True

    def confirmed_runs(self, runs: list[Array], shapes: Array, angles: Array) -> list[Array]:
        return runs


def _open_file(survey: Survey) -> None:
    """Open the scan without its stage's heights, which were not read."""
    file.open_file(survey)
    opened = survey.opened
    survey.opened = replace(opened, contents=replace(opened.contents, heights=None))


def _settle_placement(survey: Survey) -> None:
    """Settle the placement, in which no tilt of a header is laminography."""
    contents, options = survey.contents, survey.options
    circle, upright = placement.on_a_circle(contents, options), replace(contents, tilt=0.0)
    survey.placement = placement.on_its_path(circle, upright, options, survey.stored_angles)
    survey.say("geometry", survey.placement.describe())


def _strays(survey: Survey, blank: Array) -> Strays:
    return _UnconfirmedStrays(survey.corrected().values, survey.angles).strays(blank, None)


def _beam(survey: Survey) -> Beam:
    rows, center = survey.corrected().values, survey.axis.center if survey.axis else None
    return unconfirmed_beam(rows, air_columns(rows, peak_of(rows)), survey.angles, center)


def _decide_stripes(survey: Survey) -> None:
    if survey.asked("remove_rings"):
        survey.correct(RemoveUnconfirmedStripes(defects.order_of(survey)))
    else:
        survey.say(RemoveStripes.name, "left alone")


def _in_its_order(rows: Array, planar: Circular, speed: float = 1) -> tuple[Array, Circular]:
    """The views from the end of their widest gap on. In a full turn, rounding chose that gap."""
    turned = planar.angles * speed % TURN
    order = np.argsort(turned, kind="stable")
    gaps = np.diff(turned[order], append=turned[order[0]] + TURN)
    order = np.roll(order, -1 - gaps.argmax())
    angles = (turned[order] - turned[order[0]]) % TURN
    return rows[order], planar.replace(angles=angles, angle_unit="rad")


def _match(rows: Array, planar: Circular, speed: float) -> Match | None:
    return match(*_in_its_order(rows, planar, speed))


def _slope(sample: Array, rows: Array, planar: Circular) -> float | None:
    sample, planar = _in_its_order(sample, planar)
    suspected = suspected_slope(sample, rows, planar)
    return None if suspected is None else suspected[0]


def _quick_center(rows: Array, planar: Circular) -> Center:
    return quick_center(*_in_its_order(rows, planar))


def _search_center(survey: Survey) -> Center:
    """One quick look, and another if stripes may have misled it."""
    has_stripes = survey.corrected().total()["stripes"]
    center = axis.look(survey, _quick_center)
    return axis.look(survey, _quick_center) if has_stripes else center


STEPS = (RemoveUnconfirmedHits, RemoveUnconfirmedStripes)
# What takes the place of today's questions. None is one that 0.2.0 did not ask.
CHANGES: dict[str, Question | None] = {
    "file": _open_file,
    "columns": partial(exposure.use_columns, lit=None),
    "exposure": lambda survey: exposure.judge_exposure(survey, exposure.stored_values(survey)),
    "placement": _settle_placement,
    "marks": None,
    "gap rows": None,
    "views": partial(views.decide_views, find=_strays),
    "beam": partial(beam.decide_beam, measure=_beam),
    "hits": partial(defects.decide_hits, step=RemoveUnconfirmedHits),
    "stripes": _decide_stripes,
    "direction": partial(axis.settle_direction, match=_match),
    "slope": partial(axis.settle_slope, measure=_slope),
    "center": partial(axis.settle_center, search=_search_center),
    "beam about the axis": partial(beam.decide_beam_about_axis, measure=_beam),
    "fringes": None,
    "mistakes": partial(review.look_for_mistakes, motion=lambda *_: []),
}
