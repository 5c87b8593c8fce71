"""A fan beam's Fourier projections. Its rays are a parallel beam's, at other angles and offsets.

They are interpolated from a fine grid of parallel rays. Going back, each ray is spread onto that
grid, and the ramp filter acts there. Unlike the usual rebinning, that blurs no view into the next.
"""

from __future__ import annotations

import math

import numpy as np

from abba._checks import Array
from abba._core import Rebinning
from abba._geometry import Geometry
from abba._geometry.base import numbers
from abba._operators.lines import SMALL, Lines, longest_lag
from abba._operators.ramp import RampFilter, Window
from abba._operators.redundancy import TURN, Orbit
from abba._operators.spectrum import fast_even, semicircle, semicircle_transform
from abba._operators.trend import Trend

_OVERSAMPLING = 1.5  # of the offsets; the ramp filter would make rings of any more aliasing
_DIRECTIONS = 0.8  # of those that the band's end needs at the rim, where little is left of it
_NARROWEST = 0.9  # of the widest column; a band beyond its own would take in the rays' spacing
_KAISER = 5.0  # the window of the interpolation between directions
_SHARP_WINDOWS = "ram-lak", "shepp-logan"
_SHARP_BAND = 1.3  # of Nyquist's frequency; with less, their edges are softer than the native ones


def band_for(window: str | Window) -> float:
    """Where the filtered band ends, as a multiple of the columns' Nyquist frequency."""
    return _SHARP_BAND if window in _SHARP_WINDOWS else 1.0


def is_steady_fan(geometry: Geometry) -> bool:
    """Whether every view is the first one, turned about the axis."""
    if geometry.ndim != 2 or not geometry.divergent or geometry.sinogram_shape[1] < 2:
        return False
    orbit = Orbit(geometry)
    steps = np.diff(orbit.offsets(np.arange(orbit.columns)))
    return orbit.steady and bool((steps > 0).all() or (steps < 0).all())


class FanProjections:
    """They map flat arrays. `lines` decides which way. Without a ramp, back is the transpose."""

    def __init__(self, geometry: Geometry, kind: str, ramp: RampFilter | None) -> None:
        self.shape, orbit = geometry.sinogram_shape, Orbit(geometry)
        offsets = orbit.offsets(np.arange(orbit.columns))[0]
        widths = abs(np.diff(orbit.offsets(np.arange(orbit.columns + 1) - 0.5)[0]))
        small, pixel = max(geometry.image_shape) <= SMALL, geometry._spacing()[:2].min()
        column = max(widths.mean(), _NARROWEST * widths.max())
        band = 0.5 / column if ramp else (1 if small else 0.5) / pixel  # cycles per length
        wider = band_for(ramp.window) if ramp else 1.0
        spacing = 1 / (2 * band * wider * _OVERSAMPLING)
        middle = math.ceil(abs(offsets).max() / spacing) + Rebinning.taps // 2 + 1

        reach = _reach(geometry)
        reach = min(reach, 1.1 * abs(offsets).max() + pixel) if not small else reach
        least = math.ceil(TURN * reach * band * (1.25 if small else _DIRECTIONS))
        self.trend = Trend(orbit, least) if ramp else None
        directions = self.trend.directions if self.trend else least
        self.grid_shape, step = (2 * middle + 1, directions), np.pi / directions
        parallel = _parallel_rays(geometry, self.grid_shape, spacing)

        places = middle + offsets / spacing
        firsts = np.floor(places).astype(int) - (Rebinning.taps // 2 - 1)
        cells = (places - firsts)[:, None] - np.arange(Rebinning.taps)
        weights = semicircle(cells, Rebinning.taps, _OVERSAMPLING)
        families = [(orbit.angles / step - (Rebinning.taps // 2 - 1), _between_directions())]
        period = fast_even(longest_lag(parallel) * (2 if ramp else 1))
        if ramp and self.trend:
            period = period if ramp.tails else fast_even(2 * self.grid_shape[0])
            weights *= widths[:, None]
            families.append(self.trend.family())
        frequencies = np.arange(round(period / 2 / _OVERSAMPLING)) / period
        response = 1 / semicircle_transform(frequencies, Rebinning.taps, _OVERSAMPLING)
        if ramp:
            fraction = frequencies * 2 * wider * _OVERSAMPLING  # of the columns' Nyquist frequency
            rising = ramp.response_on(period, wider * _OVERSAMPLING)[: len(frequencies)]
            response *= np.interp(np.minimum(fraction, 2 - fraction), fraction, rising)  # mirrored
            response *= np.sinc(fraction / 2) ** 2 * step / spacing**2
        kind = "transpose" if kind == "pixel" else kind
        self.lines = Lines(parallel, kind, period, response)
        turns = _turns(orbit) / step
        self.tables = turns, firsts, weights, families
        self._rebinning = Rebinning(*self.grid_shape, turns, firsts.tolist(), weights, families)

    def project(self, image: Array) -> Array:
        grid = np.empty(self.grid_shape, image.dtype)
        self.lines.project(image, grid.T)
        nodes = self.trend.nodes if self.trend else 0
        views = np.empty((self.shape[0] + nodes, self.shape[1]), image.dtype)
        self._rebinning.sample(grid, views)
        return (self.trend.joined(views) if self.trend else views).reshape(-1)

    def backproject(self, sinogram: Array) -> Array:
        views, grid = sinogram.reshape(self.shape), np.zeros(self.grid_shape, sinogram.dtype)
        views = self.trend.split(views) if self.trend else np.ascontiguousarray(views)
        self._rebinning.spread(views, grid)
        del views
        return self.lines.backproject(grid.T)


def _reach(geometry: Geometry) -> float:
    """From the axis to the image's furthest corner."""
    half = geometry._spacing()[1::-1] * geometry.image_shape / 2
    return math.hypot(*(half + np.abs(numbers("image_center", geometry.image_center, 2))))


def _turns(orbit: Orbit) -> Array:
    """For each column, the direction of its rays less the angle of their source."""
    rays = orbit.direction[0, 0] + np.arange(orbit.columns)[:, None] * orbit.direction[0, 1]
    return np.asarray(np.arctan2(rays[:, 1], rays[:, 0]) - orbit.angles[0])


def _parallel_rays(geometry: Geometry, shape: tuple[int, int], spacing: float) -> Geometry:
    """(offsets, directions) over a half turn. The offsets have the sign of `Orbit.offsets`."""
    angles = np.pi * np.arange(shape[1]) / shape[1]
    cos, sin = np.cos(angles), np.sin(angles)
    return Geometry(
        np.stack([cos, sin, 0 * cos, 0 * cos, spacing * sin, -spacing * cos], axis=1),
        divergent=False,
        detectors=shape[0],
        image_shape=geometry.image_shape,
        pixel_size=geometry.pixel_size,
        image_center=geometry.image_center,
    )


def _between_directions() -> Array:
    """A windowed sinc, as (positions between two directions, taps). It keeps a constant."""
    half = Rebinning.taps // 2
    positions = (np.arange(Rebinning.steps) + 0.5) / Rebinning.steps + half - 1
    cells = positions[:, None] - np.arange(Rebinning.taps)
    kernel = np.sinc(cells) * np.i0(_KAISER * np.sqrt(1 - (cells / half) ** 2))
    return np.asarray(kernel / kernel.sum(axis=1, keepdims=True))
