"""The shifts of a scan's views: matched from coarse to fine, and kept as far as they are sure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from abba._checks import Array
from abba._diagnose.geometry.motion import bears_out
from abba._diagnose.geometry.parallel_views import in_order
from abba._diagnose.geometry.projection_matching import Matcher, Move
from abba._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from abba._geometry.angles import covered_arc
from abba._geometry.circular import Circular, fan_of

_COARSEST = 48  # columns, at least; shifts of a tenth of the width are then within reach
_FEWEST_ROWS = 8  # that show a vertical shift
_ROUNDS = 25, 10  # at the coarser levels and at the finest, which costs most
_SEARCHES = 3  # for views that are far off, and the rounds before each
_SURE = 3.0  # times the power of its errors; a weaker pattern of shifts is left out
_HARMLESS = 0.3  # pixels rms, that matching may find in a steady scan
_ERRATIC = 0.5  # columns rms from view to view, which the views' neighbours must show too
_BETTER = 0.87  # of the misfit, below which other shifts must bring it; a model's errors drift too
_ALL_ROUND = 1.5 * np.pi  # the arc from which a sinusoid can be told from a slow drift
_PLACED = 0.15  # pixels, to which a drift must show where the object stood


@dataclass(frozen=True)
class Band:
    """Some neighbouring rows of all views, binned."""

    frames: Array
    binning: tuple[int, int]  # of the columns and of the rows
    level: float | None  # the row of these frames that is level with a cone's source
    row_aspect: float  # an unbinned pixel's height over its width

    def halved(self) -> Band:
        views, rows, columns = self.frames.shape
        down = 2 if rows >= 4 * _FEWEST_ROWS else 1
        whole = self.frames[:, : rows // down * down, : columns // 2 * 2]
        frames = whole.reshape(views, -1, down, columns // 2, 2).mean(axis=(2, 4))
        level = None if self.level is None else (self.level + 0.5) / down - 0.5
        return Band(frames, (2 * self.binning[0], down * self.binning[1]), level, self.row_aspect)

    def geometry(self, planar: Circular) -> Geometry:
        """The band's rays, counted in its own columns. The image covers all that a turn can see."""
        (across, down), (_, rows, columns) = self.binning, self.frames.shape
        center = (planar.center + 0.5) / across - 0.5
        size = max(columns, int(2 * max(center + 0.5, columns - 0.5 - center)) + 1)
        common: dict[str, Any] = {"center": center, "angle_unit": "rad"}
        if not planar.divergent:
            return ParallelBeam(planar.angles, columns, size, **common)
        common["source_origin"] = 1 / (fan_of(planar) * across)
        if self.level is None:
            return FanBeam(planar.angles, columns, size, **common)
        height = self.row_aspect * down / across
        slope = size / 2 * fan_of(planar) * across
        slices = 2 * int(max(self.level, rows - 1 - self.level) * (1 + slope)) + 3
        common |= {"detector_spacing": (height, 1.0), "pixel_size": (height, 1.0, 1.0)}
        return ConeBeam(
            planar.angles, (rows, columns), (slices, size, size), center_row=self.level, **common
        )


def find_shifts(band: Band, planar: Circular, move: Move, is_section: bool = False) -> Array:
    """The unbinned columns and rows by which each view shows the object further on, as (views, 2).

    They have no part in common, which is the centre's. `planar` needs only a rough centre.
    They are zero unless they are clear.
    """
    levels, vertical = [band], band.frames.shape[1] >= _FEWEST_ROWS
    while levels[0].frames.shape[2] >= 2 * _COARSEST:
        levels.insert(0, levels[0].halved())
    shifts = np.zeros((len(band.frames), 2))
    for level in levels:
        matcher = Matcher(level.frames, level.geometry(planar), move, vertical)
        found = shifts / level.binning
        if level is levels[0]:
            for _ in range(_SEARCHES):
                found = matcher.search(matcher.refine(found, _SEARCHES)[0])
        elif is_section:  # its features are alike, so a coarse view may have matched the wrong ones
            found = matcher.search(matcher.refine(found, _SEARCHES)[0])
        found, errors = matcher.refine(found, _ROUNDS[level is band and len(levels) > 1])
        shifts = found * level.binning
    common = np.array([shifts[:, 0].mean(), 0])
    if is_section and not planar.divergent:  # over its arc, a constant passes for a cosine
        waves = np.stack([np.cos(planar.angles), np.sin(planar.angles)], axis=1)
        shifts[:, 0] -= waves @ np.linalg.lstsq(waves, shifts[:, 0], rcond=None)[0]
        common[0] = shifts[:, 0].mean()
    elif not planar.divergent:
        common[0] = _constant_of(shifts[:, 0], planar.angles)
        shifts[:, 0] = _without_motion_of_the_image(shifts[:, 0], planar.angles)
    shifts -= shifts.mean(axis=0)
    sure = np.stack([*map(_sure_part, shifts.T, errors * band.binning)], axis=1)
    sure *= np.sqrt(np.mean(sure**2, axis=0)) > _HARMLESS
    if not sure.any():
        return sure
    erratic = np.diff(sure[in_order(planar.angles)[0], 0], 2).std() / np.sqrt(6)
    jitters = any(bears_out(each.frames, planar.angles, sure[:, 0]) for each in levels)
    if erratic > _ERRATIC and not jitters:  # the views were matched to their noise
        return np.zeros_like(sure)
    # The centre was only rough, so both tries are given the same, matched one.
    before, after = (matcher.misfit((each + common) / band.binning) for each in (0 * sure, sure))
    return np.asarray(sure * (after < (1 if jitters else _BETTER) * before))


def _constant_of(shifts: Array, angles: Array) -> float:
    """What they have beside a sinusoid."""
    design = np.stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)], axis=1)
    return float(np.linalg.lstsq(design, shifts, rcond=None)[0][0])


def _without_motion_of_the_image(shifts: Array, angles: Array) -> Array:
    """A sinusoid only moves the image. It is taken out as far as it is no part of a slow drift."""
    time = np.linspace(-1, 1, len(shifts))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    for degree in (2, 0):
        design = np.hstack([waves, np.vander(time, degree + 1)])
        inverse = np.linalg.pinv(design)
        left = shifts - design @ (inverse @ shifts)
        if left.std() * np.linalg.norm(inverse[:2]) < _PLACED and covered_arc(angles) > _ALL_ROUND:
            break
    placed = shifts - waves @ (inverse[:2] @ shifts)
    return np.asarray(placed - placed.mean())


def _sure_part(shifts: Array, error: float) -> Array:
    """The part of the shifts that stands out of independent errors, by Wiener's filter."""
    from scipy import fft
    from scipy.ndimage import uniform_filter1d

    spectrum = fft.dct(shifts, norm="ortho")
    power = uniform_filter1d(spectrum**2, max(len(shifts) // 12, 5)) + 1e-300
    gain = (1 - error**2 / power) * (power > _SURE * error**2)
    return np.asarray(fft.idct(gain * spectrum, norm="ortho"))
