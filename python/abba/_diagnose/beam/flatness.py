"""The mix of some images in which the object's main material is most uniform.

Each image is that of one term of a correction (Kachelrieß et al., Med. Phys. 33, 2006).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array

_ALIKE = 0.3  # values within this share of the main material's are taken to be that material
_MARGIN = 2  # pixels at its surfaces, which are blurred
_SMOOTHING = 2.0  # pixels; noise would otherwise favour the mix that amplifies it least
_FEWEST = 150  # pixels of the main material
_PASSES = 4  # each finds the material anew, in the mix of the one before
_OUTLIER = 3.0  # times the usual miss; a pixel that misses by that much counts half


@dataclass(frozen=True)
class Mix:
    weights: Array  # of the images; the first is 1
    spread: float  # of the main material's smoothed values, over their mean
    spread_before: float  # the same in the first image alone
    cupping: float  # the share by which the mix raises that image's middle against its rim


def main_level(image: Array) -> float:
    """The value of the main material: half of the object's mass lies in denser pixels.

    The noise in the air does not move it, as its negative values cancel its positive ones.
    """
    values = np.sort(image.ravel()[:: image.size // 1_000_003 + 1])[::-1]
    mass = np.cumsum(values, dtype=float)
    return float(values[np.argmax(mass > mass[-1] / 2)]) if mass[-1] > 0 else 0.0


def flattest_mix(images: Array, usable: Array) -> Mix | None:
    """The best mix of (terms, z, y, x), judged on the `usable` pixels.

    It is None if too little of the main material is thick enough to be judged.
    """
    from scipy.ndimage import binary_erosion

    weights, level, around = np.eye(len(images))[0], 0.0, np.ones((1, 3, 3), bool)
    for _ in range(_PASSES):
        image = _smoothed(np.tensordot(weights, images, 1), 1.0)
        level = level or main_level(image * usable)
        solid = binary_erosion(abs(image - level) < _ALIKE * level, around, _MARGIN) & usable
        if solid.sum() < _FEWEST:
            return None
        cover = _smoothed(solid * 1.0, _SMOOTHING)[solid]
        terms = np.array([_smoothed(each * solid, _SMOOTHING)[solid] / cover for each in images])
        uneven = _less_each_slices_mean(terms, np.nonzero(solid)[0])
        if (found := _least_uneven(terms.mean(axis=1), uneven)) is None:
            return None
        weights, level = found, float(found @ terms.mean(axis=1))
    before, after = uneven[0] / terms[0].mean(), weights @ uneven / level
    darkest, brightest = 1 + np.percentile(before - after, [1, 99])
    return Mix(weights, float(after.std()), float(before.std()), float(1 - darkest / brightest))


def _smoothed(image: Array, width: float) -> Array:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(image, (0, width, width), truncate=3))


def _less_each_slices_mean(terms: Array, slices: Array) -> Array:
    """A cone's outer slices are a little darker, which is no fault of the beam."""
    counts = np.maximum(np.bincount(slices), 1)
    return np.array([each - (np.bincount(slices, each) / counts)[slices] for each in terms])


def _least_uneven(means: Array, uneven: Array) -> Array | None:
    """The weights of least variance for a given mean. True features count little, as outliers."""
    scales, trust = np.linalg.norm(uneven, axis=1) + 1e-30, np.ones(uneven.shape[1])
    scaled = uneven / scales[:, None]
    for _ in range(4):
        weights = np.linalg.pinv((scaled * trust) @ scaled.T, 1e-9) @ (means / scales)
        misses = abs(weights @ scaled)
        trust = 1 / (1 + (misses / (_OUTLIER * np.median(misses) + 1e-30)) ** 2)
    weights = weights / scales
    return np.asarray(weights / weights[0]) if weights[0] > 0 else None
