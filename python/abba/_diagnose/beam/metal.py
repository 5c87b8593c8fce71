"""Where an object has metal, the terms that undo its hardening, and the test of those."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from abba._checks import Array
from abba._corrections.metal import Metal, metal_terms, without_metal
from abba._diagnose.beam.consistency import Strength, strength_in_the_volume
from abba._diagnose.beam.flatness import Mix, flattest_mix, main_level
from abba._diagnose.beam.hardening import DARKEST, Curve, peak_of, shapes_to_try, within_reason
from abba._diagnose.overview import Overview
from abba._geometry.rig import Box
from abba._operators.boxes import images_of
from abba._statistics import deviation

_DENSE = 2.2  # times the main material's value, that a piece of metal reaches
_RIM = 1.5  # times that value; a piece's blurred rim counts more and more from here on
_GLANCE, _GLANCE_VIEWS = 128, 90  # the columns and the views of a first look for metal
_GLIMPSED = 1.2  # times the main value; there, the thinnest wire that is dense enough has 1.26
_CLEAR = 8.0  # deviations of the image's noise, by which a piece stands out besides
_HALO = 2  # pixels around the metal, which its blur spoils
_DEPTH = 3  # slices that are fitted
_GAINS = 0.85  # of the spread, that a veil or a bridge must get below
_THIN = 0.01  # attenuation, of a path that hardens nothing
_BRIDGED = (90, 70, 45)  # percentiles of the rays behind the metal, from which on that is tried
_NOISY = 0.15  # a ray's deviation, at which it counts half; some 45 photons give that


@dataclass(frozen=True)
class Found:
    metal: Metal
    contrast: float  # its value over the main material's


@dataclass(frozen=True)
class MetalFit:
    starved: float | None  # these two are as `UndoMetal` takes them
    weights: tuple[float, ...]
    spread: float  # of the main material in the slices with metal
    gain: float  # what all corrections add to the rays behind the metal, over its own shadow


def _image_of(overview: Overview, slices: Array) -> Array:
    """The FBP image of the field of view, which is zero outside a mask of slices."""
    rows, in_view = range(overview.values.shape[1]), overview.in_view()
    image = images_of(
        overview.rig, overview.angles, rows, overview.box(), [overview.values], in_view
    )
    return np.asarray(image[0] * (in_view & slices[:, None, None]))


def _may_have_metal(overview: Overview, slices: Array) -> bool:
    """Whether anything stands out at half the resolution, which takes a tenth of the time."""
    step = max(len(overview.angles) // _GLANCE_VIEWS, 1)
    some = replace(overview, values=overview.values[::step], angles=overview.angles[::step])
    coarse = some.within(_GLANCE)
    rows, down = coarse.values.shape[1], len(slices) // coarse.values.shape[1]
    image = _image_of(coarse, np.max(slices[: rows * down].reshape(rows, down), axis=1))
    return bool(image.max() > _GLIMPSED * main_level(image))


def find_metal(overview: Overview, slices: Array) -> Found | None:
    """The parts in a mask of slices that are several times as dense as the main material."""
    from scipy import ndimage

    rig, (_, rows, columns), box = overview.rig, overview.values.shape, overview.box()
    if columns > _GLANCE and not _may_have_metal(overview, slices):
        return None
    image = _image_of(overview, slices)
    level, noise = main_level(image), deviation(image[:, len(image[0]) // 2], 1)
    least = max(_DENSE * level, level + _CLEAR * noise)
    if not 0 < least < image.max() or not level > 0:
        return None
    pieces = ndimage.label(image > _RIM * level)[0]
    inside = np.isin(pieces, np.unique(pieces[image > least]))
    z, y, x = around = ndimage.find_objects(inside.view(np.uint8))[0]
    part = image[around] * inside[around]
    excess = (part - level) * np.clip((part / level - _RIM) / (_DENSE - _RIM), 0, 1)
    middle = [(each.start + each.stop - box.shape[0]) / 2 for each in (y, x)]
    own = Box(range(z.start, z.stop), excess.shape[1:], (middle[0], middle[1]))
    unit = float(excess.max()) / 255
    metal = Metal(rig, (rows, columns), own, np.rint(excess / unit).astype(np.uint8), unit)
    return Found(metal, float(np.percentile(part[part > least], 75) / level))


def starved_from(rows: Array) -> float:
    """The attenuation at which a ray of these (views, rows, columns) is mostly noise."""
    if peak_of(rows) > DARKEST:
        return math.inf
    # The root of a count has the same noise, half the open beam's relative one, at any count.
    roots = np.exp(-np.clip(rows, -1, 30) / 2)
    noise = 2 * np.median([deviation(each, 0) for each in roots.swapaxes(0, 1)])
    return float(2 * np.log(_NOISY / max(noise, 1e-9)))


class MetalSlices:
    """The slices with the most metal, in which its terms are fitted."""

    def __init__(self, overview: Overview, metal: Metal) -> None:
        from scipy.ndimage import binary_dilation

        slices = range(metal.detector[0])[max(metal.fullest_slice - _DEPTH // 2, 0) :][:_DEPTH]
        self._overview, self._box = overview, overview.box(slices)
        self._rows = rows = overview.rows_through(self._box)
        self._values = overview.values[:, rows.start : rows.stop]
        self._shadow = metal.shadow(overview.angles, rows)
        near = binary_dilation(_mask_in(self._box, metal), np.ones((1, 3, 3), bool), _HALO)
        self._usable = overview.in_view() & ~near
        self.beside_the_metal = self._values[self._shadow <= self._shadow.min()]
        plain = self._flattest(lambda values, _: [values])
        self.spread = plain.spread if plain else None  # of the main material, as it is

    def curve(self, veil: float | None) -> Curve:
        """The main material's curve beside the metal. `veil` is the scatter's share, if known."""
        parabola, _, *veiled = shapes_to_try(peak_of(self._values), with_veils=veil is None)
        shapes = [parabola, *veiled[1::2]]
        best, least = Curve(veil=veil or 0.0), math.inf
        for shape in (replace(each, veil=veil or each.veil) for each in shapes):
            mix = self._flattest(partial(_terms_with_a_bend, shape))
            if mix and (cost := mix.spread / _GAINS ** bool(shape.veil)) < least:
                square = within_reason(mix.weights[-1], peak_of(self.beside_the_metal))
                best, least = replace(shape, square=square), cost
        return best

    def fit(self, linear: Callable[[Array], Array], noisy: float) -> MetalFit | None:
        """The metal's terms after `linear`, which undoes the main material's hardening.

        Rays beyond the attenuation `noisy` are bridged, and others if that clearly gains.
        """
        behind = self._values[self._shadow > 0]
        if not len(behind):
            return None
        limits = [noisy] if noisy < behind.max() else [None]
        limits += [at for at in np.percentile(behind, _BRIDGED).tolist() if at < noisy]
        # `linear` may scale all values, which adds nothing to the metal and takes nothing away.
        best, unit = None, float(linear(np.array([[_THIN]]))[0, 0]) / _THIN
        for limit in limits:
            starved = None if limit is None else float(linear(np.array([[limit]]))[0, 0])
            mix = self._flattest(partial(_terms_after, linear, starved))
            if mix and (best is None or mix.spread < _GAINS * best.spread):
                weights = tuple(float(f"{w:.5g}") for w in [*mix.weights[1:], 0.0][:4])
                after = without_metal(linear(self._values), self._shadow, starved, weights)
                added = (after - unit * self._values)[self._shadow > 0]
                best = MetalFit(
                    starved, weights, mix.spread, float(added.sum() / self._shadow.sum())
                )
        return best

    def _flattest(self, terms: Callable[[Array, Array], list[Array]]) -> Mix | None:
        overview, scans = self._overview, terms(self._values, self._shadow)
        images = images_of(overview.rig, overview.angles, self._rows, self._box, scans)
        return flattest_mix(images, self._usable)


def strength_of(
    overview: Overview, metal: Metal, corrected: Callable[[Array, Array], Array]
) -> Strength:
    """That of a correction of the attenuation by the metal's shadow, on the rows behind it."""
    behind, shadow = metal.rows_behind(overview.angles), np.zeros_like(overview.values)
    shadow[:, behind.start : behind.stop] = metal.shadow(overview.angles, behind)
    return strength_in_the_volume(overview, corrected(overview.values, shadow), shadow > 0)


def _terms_with_a_bend(shape: Curve, values: Array, shadow: Array) -> list[Array]:
    own, bend = shape.terms(values)
    return [*metal_terms(own, shadow, None), bend]


def _terms_after(
    linear: Callable[[Array], Array], starved: float | None, values: Array, shadow: Array
) -> list[Array]:
    return metal_terms(linear(values), shadow, starved)


def _mask_in(box: Box, metal: Metal) -> Array:
    """The metal's voxels among those of a box that has the whole field of view."""
    own, size = metal.box, box.shape[0]
    top, left = (round(at + (size - n) / 2) for at, n in zip(own.middle, own.shape, strict=True))
    mask = np.zeros((len(box.slices), size, size), bool)
    for at in filter(own.slices.__contains__, box.slices):
        part = mask[box.slices.index(at), top : top + own.shape[0], left : left + own.shape[1]]
        part[:] = metal.voxels[own.slices.index(at)] > 0
    return mask
