"""Metal, which hardens the beam more than the material around it does, and may stop it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._corrections.block import Block
from abba._corrections.contract import Correction
from abba._geometry.rig import Box, Rig
from abba._operators.boxes import project, rows_through
from abba._options import Accepts, option

FADE = 0.12  # of the attenuation at which a ray counts half; beyond it by so much, it counts not
_AROUND = 3.0  # slices, over which the metal's amount is smoothed
_WORDS = Accepts(("auto", "fit", None))


def _word(name: str, value: object) -> object:
    return _WORDS.check(name, None if value is False or value == "none" else value)


@dataclass(frozen=True, eq=False)
class Metal:
    """Where the metal is, on the coarse grid of a scan's overview."""

    rig: Rig
    detector: tuple[int, int]  # that grid's rows and columns
    box: Box
    voxels: Array  # (z, y, x) of bytes: the attenuation beyond the main material's
    unit: float  # of those bytes

    @property
    def fullest_slice(self) -> int:
        """The one with the most metal. It avoids a piece's ends, where a cone has artefacts."""
        from scipy.ndimage import gaussian_filter1d

        amounts = self.voxels.sum(axis=(1, 2), dtype=float)
        around = gaussian_filter1d(amounts, _AROUND, mode="constant")
        return self.box.slices[int((amounts * around**2).argmax())]

    def rows_behind(self, angles: Array) -> range:
        """The coarse rows that may see it."""
        return rows_through(self.rig, angles, self.detector, self.box)

    def shadow(self, angles: Array, rows: range) -> Array:
        """Its line integrals in these coarse rows, as (views, rows, columns)."""
        sums = project(self.rig, angles, rows, self.detector[1], self.box, self.voxels)
        return np.asarray(sums * np.float32(self.unit))


@dataclass(frozen=True, eq=False)
class UndoMetal(Correction):
    """Adds terms in the attenuation p and the metal's shadow m, and bridges the starved rays.

    The terms are those of Kyriakou et al., Med. Phys. 37, 2010, with a cubic one.
    """

    name = "metal"
    options = {
        "metal": option(
            "auto",
            Accepts(_WORDS.words, convert=_word),
            "Undo the hardening by metal parts. auto does so where the data confirm it.",
        )
    }

    metal: Metal
    angles: Array  # of all stored views
    first_row: float  # the stored row in the middle of the first coarse one
    down: int  # stored rows for each coarse one
    across: int  # and columns
    starved: float | None  # the attenuation at which a ray behind the metal counts half
    weights: tuple[float, ...]  # of the `metal_terms` after the first

    @property
    def fullest_row(self) -> float:
        """The stored row that sees the slice with the most metal."""
        return self.first_row + self.down * self.metal.fullest_slice

    def shadow_in(self, block: Block, width: int) -> tuple[Array, Array, Array] | None:
        """The metal's coarse shadow, and where the block's rows and its columns lie in that.

        The shadow is (views, rows, columns) with a margin of zeros. None means that it misses.
        """
        angles, detector = self.angles[block.views], self.metal.detector
        places = np.clip((np.array(block.rows) - self.first_row) / self.down, 0, detector[0] - 1)
        behind = self.metal.rows_behind(angles)
        first = max(math.floor(places[0]), behind.start)
        rows = range(first, min(math.floor(places[-1]) + 2, behind.stop))
        if not rows:
            return None
        shadow = np.pad(self.metal.shadow(angles, rows), [(0, 0), (1, 1), (0, 1)])
        columns = (np.arange(width) + 0.5) / self.across - 0.5
        return shadow, places - first + 1, np.clip(columns, 0, detector[1] - 1)

    def apply(self, block: Block) -> None:
        if (found := self.shadow_in(block, block.values.shape[2])) is None:
            return
        shadow, places, columns = found
        left, share = np.divmod(columns, 1)
        left, share = left.astype(int), share.astype(np.float32)

        def correct(row: int, sinogram: Array) -> dict[str, int]:
            above, beyond = divmod(float(places[block.rows.index(row)]), 1)
            if 0 <= above < shadow.shape[1] - 1:
                line = (1 - beyond) * shadow[:, int(above)] + beyond * shadow[:, int(above) + 1]
                if len(views := np.flatnonzero(line.any(axis=1))):
                    line = line[views]
                    fine = line[:, left] + share * (line[:, left + 1] - line[:, left])
                    sinogram[views] = without_metal(
                        sinogram[views], fine, self.starved, self.weights
                    )
            return {}

        block.each_row(correct)


def without_metal(
    attenuation: Array, shadow: Array, starved: float | None, weights: tuple[float, ...]
) -> Array:
    """The sum of the `metal_terms` by these weights. The last axis is that of the columns."""
    p, m, (mixed, square, cube, linear) = attenuation, shadow, weights
    corrected = p + m * (mixed * p + m * (square + cube * m))
    if starved is None:
        return np.asarray(corrected)
    return np.asarray(_Bridge(p, m, starved)(corrected - linear * m) + linear * m)


def metal_terms(attenuation: Array, shadow: Array, starved: float | None) -> list[Array]:
    """p, p m, m² and m³. With starved rays, these are bridged, and what m loses by that follows."""
    p, m = attenuation, shadow
    terms = [p, p * m, m * m, m * m * m]
    if starved is None:
        return terms
    bridge = _Bridge(p, m, starved)
    return [*map(bridge, terms), m - bridge(m)]


class _Bridge:
    """Blends each starved ray with a straight line between the sound rays on its two sides."""

    def __init__(self, attenuation: Array, shadow: Array, starved: float) -> None:
        excess = (_with_neighbours(attenuation) / starved - 1) / FADE
        doubt = np.clip((excess + 1) / 2, 0, 1) * (shadow > 0)
        self._lines = doubt.any(axis=-1)
        self._doubt = doubt[self._lines]
        columns, is_sound = np.arange(doubt.shape[-1]), self._doubt < 0.5
        self._before = np.maximum.accumulate(np.where(is_sound, columns, 0), axis=1)
        backwards = np.where(is_sound, columns, columns[-1])[:, ::-1]
        self._after = np.minimum.accumulate(backwards, axis=1)[:, ::-1]
        self._way = (columns - self._before) / np.maximum(self._after - self._before, 1)

    def __call__(self, values: Array) -> Array:
        bridged, lines = values.copy(), values[self._lines]
        smooth = _with_neighbours(lines)
        before, after = (np.take_along_axis(smooth, at, 1) for at in (self._before, self._after))
        bridged[self._lines] += self._doubt * (before + self._way * (after - before) - lines)
        return bridged


def _with_neighbours(values: Array) -> Array:
    """The mean of each ray and those in the two columns beside it."""
    from scipy.ndimage import uniform_filter1d

    return np.asarray(uniform_filter1d(values, 3, mode="nearest"))
