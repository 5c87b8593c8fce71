"""Faint grains of several sizes, which show what a method does to the contrast of small things."""

from __future__ import annotations

import math
from itertools import cycle, product

import numpy as np

from abba._checks import Array, Shape

FAINT = 3.0  # the height of a grain, in deviations of the noise of FBP with the Hann window
WIDTHS = (2.0, 3.0, 4.5, 7.0, 10.0)  # at half of that height, in voxels
KEPT = 0.7  # of its contrast; a grain that keeps less counts as dimmed
_SPACING = 20  # pixels


class Grains:
    """Gaussian grains of height 1, in a grid within one slice of an image."""

    def __init__(self, shape: Shape, middle: int, flat: bool) -> None:
        """The image is (slices, y, x). `flat` grains stay within the slice `middle`."""
        corners = product(*(range(0, size - _SPACING + 1, _SPACING) for size in shape[1:]))
        self.image, self._middle = np.zeros(shape), middle
        self._places: dict[float, list[tuple[slice, slice]]] = {}
        along_z = np.arange(shape[0])[:, None, None] - middle
        along_y, along_x = np.indices((_SPACING, _SPACING)) - _SPACING // 2
        for (y, x), width in zip(corners, cycle(WIDTHS)):
            place = slice(y, y + _SPACING), slice(x, x + _SPACING)
            squared = along_z**2 + along_y**2 + along_x**2
            grain = np.exp(-4 * math.log(2) * squared / width**2)
            self.image[(..., *place)] = grain * (along_z == 0) if flat else grain
            self._places.setdefault(width, []).append(place)

    @property
    def fit(self) -> bool:
        """Whether the slice has room for a grain of each width."""
        return len(self._places) == len(WIDTHS)

    def dimmed_below(self, response: Array) -> float:
        """The width below which grains are dimmed, from their image in the slice `middle`.

        It is at least the least of `WIDTHS`. Beyond the greatest, it is an extrapolation.
        """
        grains, kept = self.image[self._middle], []
        for width in WIDTHS:
            places = self._places[width]
            shown = sum(np.sum(response[place] * grains[place]) for place in places)
            kept.append(shown / sum(np.sum(grains[place] ** 2) for place in places))
        at_least = np.minimum.accumulate(kept[::-1])[::-1]  # by this width and all wider ones
        if at_least[-1] < KEPT:  # as if a blur had dimmed the widest, whose loss goes as 1 / width²
            loss = 1 - max(float(at_least[-1]), 0)
            return WIDTHS[-1] * math.sqrt(loss / (1 - KEPT))
        return float(np.interp(KEPT, at_least, WIDTHS))
