"""The columns beside the object, and whether they really see air.

Margins that are darker than the flats may be air under a weaker beam, or a faint part of the object
that fills the detector, such as a gel. Air is level, and a cylinder's shadow curves.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from abba._checks import Array
from abba._diagnose.beam.margins import margins
from abba._diagnose.estimate import CHANCE, Estimate
from abba._geometry.angles import covered_arc
from abba._statistics import coarse, deviation, percentiles

_FAINT = 0.01  # of the peak; a margin that changes by more holds a part of the object
_CLEAR = 5.0  # deviations of the noise, which a margin may change by besides
BROAD = 1 / 16  # of the detector; narrower margins cannot show that they are level
_SLIGHT = 0.4  # a margin's level over the peak, and its slope over its level, if it is air
_WEAKEST = 2.5  # attenuation; flats are not taken at over twelve times the scan's exposure
_CURVED = 0.01  # the slope over the level, per half width, of a cylinder of 9 half widths' radius
_LEVEL = 0.05  # and of one of 4; margins that are surely flatter than this are air
_UNSTEADY = 1 / 3  # of the margins' level; a beam that changes so much may well be off by all of it
_PLATE = 0.1  # of the level; the path through a plate changes by more over any arc of use
_WEDGE = np.deg2rad(175)  # over a shorter arc, a plate may never be seen edge-on
_NEGLIGIBLE = 0.015  # of the peak; levelling by less changes the object's values by about 1%
_KEPT = 0.3  # of the heaviest view's mass; nine in ten views of a whole object have more
_PERIODS = 8  # into which the scan is cut, so that flicker averages out


class Margins(Enum):
    AIR = auto()
    OBJECT = auto()
    EITHER = auto()


def air_columns(rows: Array, peak: float) -> Array:
    """The outer columns in which every view shows the same flat level, the lowest that it has."""
    columns = rows.shape[2]
    some = rows[:: len(rows) // 128 + 1].mean(axis=1, dtype=float)
    width = max(2, columns // 64)
    if columns < 8 * width:
        return np.arange(0)
    noise = deviation(some - some.mean(axis=0), 1) * np.sqrt(2 / width)
    stripes = deviation(some.mean(axis=0)[None], 1) * np.sqrt(2 / width)
    lowest = np.median(coarse(some, columns // width).min(axis=1))
    slack = 2 * _FAINT * peak + _CLEAR * (noise + stripes)
    found = []
    for side in (np.arange(columns), np.arange(columns)[::-1]):
        blocks = side[: columns // 4 // width * width].reshape(-1, width)
        levels = np.median(some[:, blocks], axis=2)
        rise = levels - levels[:, :1]
        usual_rise = np.median(rise, axis=0)
        steady = abs(rise - usual_rise).max(axis=0) < _FAINT * peak + _CLEAR * noise
        flat = abs(usual_rise) < _FAINT * peak / 2 + (_CLEAR - 1) * stripes
        count, level = int(np.cumprod(steady & flat).sum()), np.median(levels[:, 0])
        if count < 2 or level > lowest + slack:
            continue
        # Air is as bright as the flat at some time. If it never is, it must be broad and level.
        as_the_flat = abs(_by_period(levels[:, 0])).min() < slack
        places = np.arange(count) * width / columns
        slope = abs(np.polyfit(places, rise[:, :count].mean(axis=0), 1)[0])
        slight = slope < _SLIGHT * abs(level) and abs(level) < _SLIGHT * peak
        if as_the_flat or (count * width > BROAD * columns and slight):
            found += blocks[: count - 1].ravel().tolist()
    return np.array(sorted(found), int)


def air_columns_at_any_level(rows: Array) -> Array:
    """The columns that see only air, even if the flats were taken at another exposure."""
    level = min((float(np.median(side)) for side in margins(rows)), default=0.0)
    if level > _WEAKEST:  # no object is brighter than the flats, however dim those are
        return np.arange(0)
    low, high = percentiles(rows, 1, 99)
    return air_columns(rows - np.float32(level), high - min(low, level))


def rows_of_air(rows: Array, air: Array, peak: float) -> Array:
    """The rows in which these columns see air, and not a stage or a holder that crosses them."""
    values = rows[..., air]
    levels = values.mean(axis=(0, 2), dtype=float)
    noise = values.std(axis=2).mean(axis=0).min() / np.sqrt(len(rows) * len(air))
    usual = np.sort(levels)[(len(levels) - 1) // 2]
    return np.flatnonzero(abs(levels - usual) <= _FAINT * peak + _CLEAR * noise)


def judge_margins(rows: Array, air: Array, offsets: Array, angles: Array) -> Margins:
    """What these columns see. `offsets` is their attenuation in each view."""
    peak = float(percentiles(rows, 99)[0] - min(offsets.mean(), 0))
    if abs(offsets).max() < _NEGLIGIBLE * peak:
        return Margins.AIR
    halves = [rows[..., half] for half in np.array_split(air, 2)]
    first, last = (half.mean(axis=(1, 2)) for half in halves)
    if offsets.std() > _NEGLIGIBLE * peak / 2 and (
        _differ(first, last, halves)
        or _take_the_mass(rows, offsets)
        or _only_in_the_margins(rows, offsets, first - last)
    ):
        return Margins.OBJECT

    if _other_margin_is_as_the_flats(rows, air, float(offsets.max())):
        return (
            Margins.OBJECT
        )  # one that is lighter than the water that the flats were taken through

    periods = _by_period(offsets)
    level, change = float(periods.mean()), float(np.ptp(periods))
    if min(periods.min(), first.mean(), last.mean()) < _NEGLIGIBLE * peak / 2:
        return Margins.AIR  # no object lets through all that the flats saw, or more
    profiles = rows[..., air].mean(axis=0, dtype=float)
    row_errors = profiles.std(axis=1) / np.sqrt(len(air))
    if (profiles.mean(axis=1) + CHANCE * row_errors).min() < level / 2:
        return Margins.OBJECT  # the beam is the same for all rows
    if change > _PLATE * level and covered_arc(angles) < _WEDGE:
        return Margins.EITHER
    curve = _inward_slope(profiles.mean(axis=0), air, rows.shape[2])
    if abs(curve.value) > max(CHANCE * curve.deviation, _CURVED * level):
        return Margins.OBJECT
    is_level = abs(curve.value) + 2 * curve.deviation < _LEVEL * level
    together = np.std(_by_period(first + last)) > CHANCE * np.std(_by_period(first - last))
    return Margins.AIR if is_level or (together and change > _UNSTEADY * level) else Margins.EITHER


def _other_margin_is_as_the_flats(rows: Array, air: Array, dimmest: float) -> bool:
    """Whether this air is at one side only and brighter than the flats, unlike the other side."""
    on_the_left = air < rows.shape[2] / 2
    if dimmest >= 0 or on_the_left.any() != on_the_left.all():
        return False
    other = margins(rows)[-1 if on_the_left.any() else 0]
    return bool(abs(np.median(other)) < _SLIGHT * abs(dimmest))


def _differ(first: Array, last: Array, halves: list[Array]) -> bool:
    """Whether two halves of the air change in different ways, as when something crosses one."""
    noise = np.sqrt(sum(np.diff(h, 2, axis=0).var() / 6 / h[0].size for h in halves))
    return bool(np.std(first - last) > max(2 * noise, np.std(first + last) / 2))


def _take_the_mass(rows: Array, offsets: Array) -> bool:
    """Whether many views would be left empty. A plate's are flat, but for the edge-on ones."""
    mass = rows.mean(axis=(1, 2), dtype=float) - offsets
    peak, light = mass.max(), np.percentile(abs(mass), 10)
    return bool(light < _KEPT * peak and peak - light > _CLEAR * deviation(mass[None], 1))


def _only_in_the_margins(rows: Array, offsets: Array, halves_differ_by: Array) -> bool:
    """Whether their sudden changes are missing from the rest of each view."""
    means = rows.mean(axis=(1, 2), dtype=float)
    before, after, noise = (np.diff(v, 2).var() for v in (means, means - offsets, halves_differ_by))
    return bool(after > before + 2 * noise)


def _by_period(values: Array) -> Array:
    return np.array([np.median(p) for p in np.array_split(values, min(_PERIODS, len(values)))])


def _inward_slope(profile: Array, air: Array, columns: int) -> Estimate:
    """The air's slope towards the detector's middle, per half width. A common tilt cancels."""
    outward = abs(2 * air / (columns - 1) - 1)
    sides = [side for side in (air < columns / 2, air >= columns / 2) if side.any()]
    design = np.stack([-outward, *sides], axis=1)
    if len(air) < design.shape[1] + 2:
        return Estimate(0.0, np.inf)
    inverse = np.linalg.pinv(design)
    fit = inverse @ profile
    scatter = np.linalg.norm(profile - design @ fit) / np.sqrt(len(air) - len(fit))
    return Estimate(float(fit[0]), float(scatter * np.linalg.norm(inverse[0])))
