"""The curve that undoes a tube's hardening and scatter, and whether the data confirm it.

A uniform main material gives the curve's shape best, but a true gradient feigns it. Consistency
cannot be feigned, but says little of the shape. So the one proposes, and the other judges.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._corrections.scatter import without_scatter
from abba._diagnose.beam.consistency import Moments, Strength, strength_in_the_volume
from abba._diagnose.beam.flatness import Mix, flattest_mix
from abba._diagnose.estimate import CHANCE
from abba._diagnose.overview import Overview
from abba._operators.boxes import images_of

DARKEST = 20.0  # attenuation; no detector measures more, so such data are in another unit
_VEILS = (0.15, 0.3, 0.45, 0.6)  # that are tried, as shares of the dimmest rays' light
_VEIL_GAINS = 0.04  # of the inconsistency, that a veil must take away beyond what a bend does
_FLATNESS = 0.4  # of the inconsistency, that is worth as much as a spread e times as small
_EXPLAINS = 0.5  # of the inconsistency, that a confirmed curve takes away
_ALONE = 5.0  # standard errors, for a curve that no uniform material bears out
_REFUTED = 0.7  # a curve whose strength is surely less would take out a true gradient
_SAME_SIZE = 0.15  # of a curve's strength, by which its imperfect shape alone may miss
_STEEPEST = 4.0  # c p for the longest path, in p + c p²; no tube hardens more
_MATTERS = 0.02  # c p for that path; less cups an image by under 1%
_SLICES = 3  # that are judged, at most
_LEVEL = np.deg2rad(6)  # by which a cone's row may rise, and still be taken for a slice
_WITHIN_A_SLICE = 0.5  # slices, by which rays may rise across the field and count as level
_BORNE_OUT = 0.4  # of a curve, that a volume asks for; its test is coarse, and errs on the low side
_THICK = 0.5  # of the usual row's longest path; a row with less may only graze the object
_AS_LONG = 0.8  # of the longest path, from which a curve can be carried on to that


@dataclass(frozen=True)
class Curve:
    """p + c p² (1 - f p / 4 + f² p² / 32), of the attenuation p without a veil of scatter.

    A beam hardens less once it is hard. So f lets the bend fade, though never to nothing.
    """

    square: float = 0.0  # c
    fading: float = 0.0  # f
    veil: float = 0.0  # as a share of the open beam
    scale: float = 1.0  # of the whole

    def __call__(self, attenuation: Array) -> Array:
        own, bend = self.terms(attenuation)
        return np.asarray(self.scale * (own + self.square * bend))

    def keeping_the_sum(self, attenuation: Array) -> Curve:
        """The curve, scaled so that the mean of these values' image stays what it is."""
        if not self.square:
            return self
        gain = attenuation.sum(dtype=float) / self(attenuation).sum(dtype=float)
        return replace(self, scale=float(self.scale * gain))

    def terms(self, attenuation: Array) -> tuple[Array, Array]:
        """The attenuation without the veil, and what c multiplies."""
        p = without_scatter(attenuation, self.veil)
        return p, p * p * (1 + self.fading * p * (self.fading * p / 32 - 1 / 4))

    @property
    def coefficients(self) -> tuple[float, ...]:
        """Those of p, p² and so on."""
        c, f = self.square, self.fading
        exact = (1.0, c, -c * f / 4, c * f**2 / 32)[: 4 if c and f else 2]
        return tuple(float(f"{self.scale * each:.5g}") for each in exact)


@dataclass(frozen=True)
class Verdict:
    """What one slice shows of the hardening."""

    confirmed: Curve | None = None
    cupping: float = 0.0  # the share by which the middle is darker, if a curve can flatten that
    is_graded: bool = False  # consistency asks for clearly less of that curve, so some is true
    is_tested: bool = False


def judge_slices(overview: Overview, veil: float | None, avoided: range = range(0)) -> Verdict:
    """The first clear verdict on a few slices. `veil` is the scatter's share, if that is known."""
    verdicts = []
    for row in _telling_rows(overview, avoided):
        verdict = judge_slice(overview.slice_at(row), veil)
        if verdict.confirmed and not _is_borne_out(verdict, overview, row):
            verdict = Verdict(None, verdict.cupping, is_tested=True)
        verdicts.append(verdict)
        if verdict.confirmed or verdict.is_graded:
            return verdict
    return next((each for each in verdicts if each.is_tested), Verdict())


def _is_borne_out(verdict: Verdict, overview: Overview, row: int) -> bool:
    """Whether a row's verdict holds although its rays rise through the slices of a cone.

    They then see some parts of the object in some views only, which is inconsistent too. So the
    slice must be cupped as well, and the whole volume must gain.
    """
    rig, curve = overview.rig, verdict.confirmed
    assert curve is not None
    if abs(row - rig.center_row) * overview.reach * rig.fan * rig.is_cone < _WITHIN_A_SLICE:
        return True
    if not verdict.cupping:
        return False
    rays = np.broadcast_to(overview.whole_rows()[:, None], overview.values.shape)
    strength = strength_in_the_volume(overview, curve(overview.values), rays)
    return strength.value > max(CHANCE * strength.deviation, _BORNE_OUT)


def _telling_rows(overview: Overview, avoided: range) -> list[int]:
    """The most level row with nearly the longest paths, and those that change most as they turn."""
    some, rig = overview.values[:: len(overview.values) // 32 + 1], overview.rig
    peaks, rows = np.percentile(some, 99, axis=(0, 2)), np.arange(some.shape[1])
    rise = abs(rows - rig.center_row) * rig.aspect * rig.fan * rig.is_cone
    usable = overview.whole_rows() & ~np.isin(rows, avoided) & (peaks > 0)
    if not usable.any():
        return []
    usable &= peaks >= _THICK * np.average(peaks[usable], weights=peaks[usable])
    rows = rows[usable & (rise <= max(_LEVEL, rise[usable].min()))]
    longest = rows[peaks[rows] >= _AS_LONG * peaks[rows].max()]
    chosen, turning = [int(longest[rise[longest].argmin()])], some.var(axis=0).mean(axis=1)
    for row in rows[np.argsort(-turning[rows], kind="stable")].tolist():
        if len(chosen) < _SLICES and min(abs(row - other) for other in chosen) > len(rows) / 8 + 2:
            chosen.append(row)
    return chosen


def judge_slice(one_row: Overview, veil: float | None) -> Verdict:
    """The verdict on this slice. `veil` is the scatter's share, if that is known."""
    stored = one_row.values
    one_row = replace(one_row, values=without_scatter(stored, veil or 0.0))
    values, peak = one_row.values, peak_of(one_row.values)
    if not peak > 0 or (test := Moments.of(one_row)) is None:
        return Verdict()
    flat = _flat_curves(one_row, shapes_to_try(peak, with_veils=veil is None))
    verdict = _judge_flat_curves(flat, test, values) if flat else Verdict()
    if not verdict.confirmed and is_confirmed(
        strength := test.strength_of_adding(values**2), _ALONE
    ):
        verdict = replace(verdict, confirmed=Curve(within_reason(strength.value, peak)))
    curve = verdict.confirmed
    if curve is None or _size_of(curve, peak) < _MATTERS:
        return replace(verdict, confirmed=None, is_tested=True)
    curve = replace(curve, veil=veil or curve.veil).keeping_the_sum(stored)
    return replace(verdict, confirmed=curve, is_tested=True)


def flat_parabola(overview: Overview, veil: float) -> Curve | None:
    """The parabola that makes a cupped main material uniform, whatever consistency says."""
    for row in _telling_rows(overview, range(0))[:1]:
        for curve, mix in _flat_curves(overview.slice_at(row), [Curve(veil=veil)]):
            return curve if _cupping_of(mix) else None
    return None


def _cupping_of(mix: Mix) -> float:
    """The cupping that this mix takes out, if that is most of the material's unevenness."""
    return mix.cupping if mix.spread < mix.spread_before / 2 else 0.0


def is_confirmed(strength: Strength, deviations: float = CHANCE) -> bool:
    """Whether a correction clearly takes away most of the data's inconsistency."""
    return strength.value > deviations * strength.deviation and strength.explained > _EXPLAINS


def peak_of(values: Array) -> float:
    """The attenuation of the longest paths."""
    return float(np.percentile(values, 99.7))


def shapes_to_try(peak: float, with_veils: bool) -> list[Curve]:
    """Curves without their c, for rays up to this attenuation. The first is a parabola."""
    veils = [float(f"{min(share * np.exp(-peak), 0.2):.2g}") for share in _VEILS]
    veils *= with_veils and peak < DARKEST
    return [Curve(), Curve(fading=1 / peak), *(Curve(veil=veil) for veil in veils)]


def within_reason(square: float, peak: float) -> float:
    """The c of p + c p², kept to what a tube can give."""
    return float(np.clip(square, 0, _STEEPEST / peak))


def _flat_curves(one_row: Overview, shapes: list[Curve]) -> list[tuple[Curve, Mix]]:
    """The curve of each shape that makes the main material most uniform, if it is cupped."""
    curves: list[tuple[Curve, Mix]] = []
    for shape in shapes:
        terms = shape.terms(one_row.values)
        images = images_of(one_row.rig, one_row.angles, range(1), one_row.box(), terms)
        mix = flattest_mix(images, one_row.in_view()[None])
        if mix and not curves and mix.weights[1] <= 0:
            break
        if mix and mix.weights[1] * peak_of(terms[0]) < _STEEPEST:
            curves.append((replace(shape, square=max(float(mix.weights[1]), 0.0)), mix))
    return curves


def _judge_flat_curves(flat: list[tuple[Curve, Mix]], test: Moments, values: Array) -> Verdict:
    """Take the curve that is best by consistency and flatness, as far as the data confirm it."""
    strengths = [test.strength_of(curve(values)) for curve, _ in flat]
    costs = [
        strength.left + _FLATNESS * np.log(mix.spread) + _VEIL_GAINS * bool(curve.veil)
        for strength, (curve, mix) in zip(strengths, flat, strict=True)
    ]
    best, cupping = int(np.argmin(costs)), _cupping_of(flat[0][1])
    if not is_confirmed(strength := strengths[best]):
        is_graded = strengths[0].value + CHANCE * strengths[0].deviation < _REFUTED
        return Verdict(None, cupping, is_graded and cupping > 0)
    if strength.value > 1 - _SAME_SIZE - strength.deviation:
        return Verdict(flat[best][0], cupping)
    # Flatness has then been misled by a true gradient, so consistency alone sizes a parabola.
    return Verdict(_consistent_parabola(test, values), strength.value * cupping, True)


def _consistent_parabola(test: Moments, values: Array) -> Curve:
    """The p + c p² that makes these values most consistent."""
    # With c = 1 / mean_path, the square gives half of the corrected values' sum.
    mean_path = float(np.sum(values**2, dtype=float) / values.sum(dtype=float))
    part = min(test.strength_of(Curve(1 / mean_path)(values)).value / 2, 0.9)
    return Curve(within_reason(part / (1 - part) / mean_path, peak_of(values)))


def _size_of(curve: Curve, peak: float) -> float:
    """The share that the curve adds to the longest path."""
    return float(curve(np.array([peak]))[0] / peak - 1)
