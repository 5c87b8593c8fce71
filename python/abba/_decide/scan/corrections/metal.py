"""Decides whether the hardening by metal parts is undone, and says where they spoil the image."""

from __future__ import annotations

from functools import partial

import numpy as np

from abba._checks import Array
from abba._corrections.hardening import correct_hardening
from abba._corrections.metal import Metal, UndoMetal, without_metal
from abba._corrections.scatter import without_scatter
from abba._decide.scan.survey import Survey
from abba._diagnose.beam.hardening import Curve, is_confirmed, judge_slices
from abba._diagnose.beam.metal import MetalSlices, find_metal, starved_from, strength_of
from abba._findings import Kind
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._scans.assembly import binned_rows
from abba._scans.building import build_geometry
from abba._statistics import runs_of

_GAINS = 0.8  # of the main material's spread, that the terms must get below to be tested
_STRONG_ENOUGH = 0.6  # of a fit, that consistency must ask for; the rest would be true features
_MARGIN = 4  # coarse voxels around the metal, which its blur spoils
_NO_MAIN_MATERIAL = "dense parts, but too little uniform material around them to fit anything to"
_LISTED = 3  # regions in a message; its values have all


def _undone(contrast: float, before: float, after: float, bridged: bool, **_: object) -> str:
    return (
        f"parts about {contrast:.0f} times as dense as the rest; undoing their hardening takes the "
        f"spread around them from {before:.1%} to {after:.1%}"
        + ", and starved rays count for less"
        * bridged
    )


def _near_metal(regions: list[list[list[int]]], remedy: str) -> str:
    def spelt(region: list[list[int]]) -> str:
        named = zip(("slices", "rows", "columns")[-len(region) :], region, strict=True)
        return ", ".join(f"{name} {first}:{stop}" for name, (first, stop) in named)

    more = f"; and {len(regions) - _LISTED} more" * (len(regions) > _LISTED)
    listed = "; ".join(map(spelt, regions[:_LISTED]))
    return (
        f"values in and beside the metal, and between its pieces, are rough ({listed}{more}); "
        f"{remedy}"
    )


UNDONE = Kind("metal-undone", _undone, "--metal none", "note")
NEAR_METAL = Kind("near-metal", _near_metal, "do not measure pores or densities there")


def decide_metal(
    survey: Survey, veil: float | None, given: tuple[float, ...] | None
) -> Curve | None:
    """Undo the hardening by metal if the user asks for it, or if the data confirm it.

    If it is undone, the main material's curve is returned, which must then be applied too.
    `veil` and `given` are the scatter's share and the polynomial, if those are not to be fitted.
    """
    name, overview = UndoMetal.name, survey.overview()
    is_forced = survey.asked("metal") == "fit"
    # An object that is cut off has a bright rim, and is inconsistent without any metal.
    if not (searched := overview.whole_rows() | is_forced).any():
        return None
    if (found := find_metal(overview, searched)) is None:
        survey.say(name, "none found")
        return None
    slices = MetalSlices(overview, found.metal)
    if slices.spread is None:
        survey.say(name, _NO_MAIN_MATERIAL)
        return None
    curve = Curve(veil=veil or 0.0) if given else _main_curve(survey, slices, found.metal, veil)
    coefficients = given or curve.coefficients

    def linear(values: Array) -> Array:
        return correct_hardening(without_scatter(values, curve.veil), coefficients)

    def corrected(values: Array, shadow: Array) -> Array:
        assert fit is not None
        return without_metal(linear(values), shadow, fit.starved, fit.weights)

    if (fit := slices.fit(linear, starved_from(survey.corrected().values))) is None:
        survey.say(name, _NO_MAIN_MATERIAL)
        return None
    if not is_forced:
        # Terms that take the metal away would remove its streaks too, but hardening adds to it.
        gains = fit.spread < _GAINS * slices.spread and fit.gain > 0
        strength = gains and strength_of(overview, found.metal, corrected)
        if not (strength and is_confirmed(strength) and strength.value > _STRONG_ENOUGH):
            said = "dense parts, but the data confirm no hardening by them"
            survey.say(name, said + "; --metal fit takes it for granted" * gains)
            return None

    copy, angles = survey.copy_of_the_rows(), np.zeros(survey.contents.projections.shape[0])
    angles[survey.recipe_so_far().kept_views] = survey.angles
    grid = copy.first_row, copy.down, copy.across
    survey.correct(UndoMetal(found.metal, angles, *grid, fit.starved, fit.weights))
    spreads = {"before": slices.spread, "after": fit.spread}
    survey.say(name, UNDONE(contrast=found.contrast, bridged=fit.starved is not None, **spreads))
    return curve


def _main_curve(survey: Survey, slices: MetalSlices, metal: Metal, veil: float | None) -> Curve:
    """The curve that is fitted beside the metal, unless other slices show a true gradient."""
    curve = slices.curve(veil)
    if survey.asked("hardening") == "fit":
        return curve
    verdict = judge_slices(survey.overview(), veil, metal.rows_behind(survey.angles))
    if verdict.is_graded:
        return verdict.confirmed or Curve(veil=veil or 0.0)
    return curve.keeping_the_sum(slices.beside_the_metal)


def say_where_metal_is(survey: Survey) -> None:
    """Warn of the parts of the image that lie near metal."""
    if (step := survey[UndoMetal]) is None:
        return
    rows, down = binned_rows(survey.contents, survey.options)
    recipe = survey.recipe().binned(survey.options.bin, down)
    geometry = build_geometry(survey.decisions(), survey.options, recipe, rows)[0]
    column = survey.placement.pixel_size / survey.planar().magnification * step.across
    within = partial(_in_the_image, step, geometry, column, rows[::down])
    voxels = step.metal.voxels
    runs = runs_of(np.flatnonzero(voxels.any(axis=(1, 2))))
    if regions := [region for region in map(within, runs) if region]:
        survey.warn(NEAR_METAL(regions=regions))


def _in_the_image(
    step: UndoMetal, geometry: Geometry, column: float, rows: range, run: Array
) -> list[list[int]] | None:
    """The first and the last but one index along each axis, around these slices of the metal.

    `column` is the width of the metal's voxels, and `rows` has the stored row of a stack's slices.
    """
    box, rig, seen = step.metal.box, step.metal.rig, step.metal.voxels[run].max(axis=0)
    # Streaks reach about as far as a piece is thick, and so do a cone's artefacts at its ends.
    sides = np.array([-1, 1])
    margin = sides * (_MARGIN + np.sqrt(np.count_nonzero(seen)))
    places = [
        column * (np.flatnonzero(seen.any(axis=1 - axis))[[0, -1]] + margin - (n - 1) / 2 + middle)
        for axis, (n, middle) in enumerate(zip(box.shape, box.middle, strict=True))
    ]
    slices = box.slices.start + run[[0, -1]] + sides * (_MARGIN if rig.is_cone else 0.5)
    if rig.is_cone:
        places.insert(0, column * rig.aspect * (slices - rig.center_row))
    else:
        places[0] = -places[0][::-1]  # a 2D image's rows run against y
    shape, ndim = geometry.image_shape, geometry.ndim
    middles, sizes = (
        numbers("", each, ndim) for each in (geometry.image_center, geometry.pixel_size)
    )
    ends = [
        (at - middle) / size + (n - 1) / 2
        for at, middle, size, n in zip(places, middles, sizes, shape, strict=True)
    ]
    if not rig.is_cone and len(rows) > 1:
        ends.insert(
            0, (step.first_row + step.down * slices - rows.start) / rows.step + [0.49, -0.49]
        )
        shape = (len(rows), *shape)
    region = [
        np.clip(np.rint(at) + np.arange(2), 0, n).astype(int).tolist()
        for at, n in zip(ends, shape, strict=True)
    ]
    return region if all(first < stop for first, stop in region) else None
