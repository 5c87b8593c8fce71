"""Whether a correction makes the data the scan of an object. No true feature can feign that."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from abba._checks import Array
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry.parallel_views import in_order
from abba._diagnose.overview import Overview
from abba._geometry.rig import Box
from abba._operators.boxes import images_of, project
from abba._operators.redundancy import TURN, Orbit

_ORDERS = np.arange(7)  # of the moments; higher ones are spoilt by the interpolation between views
_DIRECTIONS = 180  # in half a turn
_FEWEST = 20  # directions in which all rays are measured
_WHOLE = 0.98  # of a direction's rays, that must be measured
_OF_THE_NOISE = 0.5  # a smaller inconsistency may be the noise's own
_PARTS = 16  # of the views, whose votes give the uncertainty in a volume
_TESTED = 96  # columns in the test of a volume, at most
_PER_VIEW = 0.5  # pixels across its image; with more, the streaks of few views feign hardening
_COARSEST = 32  # columns; with fewer, the test cannot tell the metal from its surroundings
_BLUR = 1.5  # pixels; finer detail is more than FBP and its projection give back


@dataclass(frozen=True)
class Strength(Estimate):
    """The multiple of a correction that makes the data most consistent."""

    explained: float = 0.0  # the share of their inconsistency that this multiple takes away
    left: float = 1.0  # the share that the correction leaves as it is


UNKNOWN = Strength(0.0, math.inf)


class Consistency(ABC):
    """A test of an overview's values. Some parts of it vote on each correction."""

    def __init__(self, overview: Overview) -> None:
        self._values = overview.values
        self._own = self._misses(overview.values)

    @abstractmethod
    def _misses(self, values: Array) -> tuple[Array, Array]:
        """What no object explains, and as much pure noise, each as (votes, anything)."""

    def strength_of(self, corrected: Array) -> Strength:
        """That of the correction that gives these values, once they have the data's own sum."""
        scale = self._values.sum(dtype=float) / corrected.sum(dtype=float)
        return self.strength_of_adding(np.float32(scale) * corrected - self._values)

    def strength_of_adding(self, term: Array) -> Strength:
        """That of a term that is added to the data. Its standard error is a jackknife's."""
        own, change = self._own, self._misses(term)

        def votes(one: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
            signal, noise = (
                np.sum(a * b.conj(), axis=1).real for a, b in zip(one, other, strict=True)
            )
            return np.asarray(signal - noise.mean())

        before, shared, changed = votes(own, own).sum(), votes(own, change), votes(change, change)
        others = changed.sum() - changed
        if not min(others.min(), changed.sum()) > 0:
            return UNKNOWN
        is_noise = before < _OF_THE_NOISE * np.sum(abs(own[1]) ** 2)
        value = -shared.sum() / changed.sum()
        deviation = np.linalg.norm((shared - shared.sum()) / others - value)
        before = max(before, removed := value**2 * changed.sum(), 1e-300)
        left = 1 + (2 * shared.sum() + changed.sum()) / before
        explained = 0.0 if is_noise else removed / before
        return Strength(*map(float, (value, deviation, explained, left)))


class Moments(Consistency):
    """The test of one slice, after Helgason and Ludwig.

    The n-th moment of a parallel view is a trigonometric polynomial of its direction, with the
    orders n, n - 2, and so on. Each further order of each moment has a vote.
    """

    @classmethod
    def of(cls, one_row: Overview) -> Moments | None:
        """The test, or None if too few directions have seen the whole object."""
        radius = float(one_row.object_radii()[0])
        if not (radius and one_row.whole_rows()[0]) or len(in_order(one_row.angles)[0]) < _FEWEST:
            return None
        moments = _ParallelMoments(one_row, radius)
        return cls(one_row, moments) if len(moments.directions) >= _FEWEST else None

    def __init__(self, one_row: Overview, moments: _ParallelMoments) -> None:
        self._moments = moments
        # A centre that is slightly off adds the slope, which must not be taken for a correction.
        slope = self._further_orders(np.gradient(one_row.values, axis=2))
        self._slope = slope / (np.linalg.norm(slope) or 1)
        super().__init__(one_row)

    def _misses(self, values: Array) -> tuple[Array, Array]:
        further = self._further_orders(values)
        spectra = np.fft.rfft(further - self._slope * np.sum(further * self._slope), axis=0)
        low = len(spectra) // 2  # the upper half of the orders holds only noise
        return spectra[:low].reshape(-1, 1), spectra[-low:].reshape(-1, 1)

    def _further_orders(self, values: Array) -> Array:
        """The (directions, moments) without the orders that an object or a stripe can give."""
        moments, directions = self._moments.of(values[:, 0]), self._moments.directions
        for n in _ORDERS:
            phases = np.outer(directions, [*range(n, 0, -2), 0])
            allowed = np.hstack([np.cos(phases), np.sin(phases)])
            moments[:, n] -= allowed @ np.linalg.lstsq(allowed, moments[:, n], rcond=1e-10)[0]
        return moments


class _ParallelMoments:
    """The moments of a fan's parallel views. The two rays on a line count by FBP's shares."""

    def __init__(self, one_row: Overview, radius: float) -> None:
        self._order, turned = in_order(one_row.angles)
        rig, columns, step = one_row.rig, one_row.values.shape[2], np.median(np.diff(turned))
        orbit = Orbit(rig.geometry(turned, range(1), columns, Box(range(1), (1, 1))))
        offsets = orbit.offsets(np.arange(columns))[0]
        offsets = offsets * np.sign(offsets[-1] - offsets[0])
        self._shares, self._is_closed = orbit.weights() / orbit.steps[:, None], orbit.arc >= TURN

        # Each ray of a parallel view lies between two views, which are padded at both ends.
        ends = (turned[-1] - TURN, TURN) if self._is_closed else (-step, turned[-1] + step)
        directions = np.arange(2 * _DIRECTIONS) * np.pi / _DIRECTIONS
        wanted = (directions[:, None] + np.arcsin(offsets * rig.fan) - ends[0]) % TURN + ends[0]
        places = np.interp(wanted, np.r_[ends[0], turned, ends[1]], np.arange(len(turned) + 2))
        self._below = np.minimum(places.astype(int), len(turned))
        self._beyond = places - self._below

        # Chebyshev's polynomials of the second kind, each times the width of the rays.
        turns = np.arccos(np.clip(offsets / radius, -0.999, 0.999))[:, None]
        widths = np.gradient(offsets) * (abs(offsets) < radius)
        self._weights = np.sin((_ORDERS + 1) * turns) / np.sin(turns) * widths[:, None]

        measured = self._in_all_directions(np.ones(one_row.values.shape[::2]))[:, 0]
        whole = np.flatnonzero(measured > _WHOLE * (2 * radius - 1))
        self._used = whole[:: max(round(step * _DIRECTIONS / np.pi), 1)]
        self.directions = directions[self._used]

    def of(self, sinogram: Array) -> Array:
        """Its (directions, moments)."""
        return np.asarray(self._in_all_directions(sinogram)[self._used])

    def _in_all_directions(self, sinogram: Array) -> Array:
        views = self._shares * sinogram[self._order]
        padded = np.vstack([self._is_closed * views[-1], views, self._is_closed * views[0]])
        before, after = (np.take_along_axis(padded, self._below + k, 0) for k in (0, 1))
        moments = (before + self._beyond * (after - before)) @ self._weights
        return np.asarray(moments[:_DIRECTIONS] + (-1) ** _ORDERS * moments[_DIRECTIONS:])


def strength_in_the_volume(overview: Overview, corrected: Array, rays: Array) -> Strength:
    """That of a correction of all rows, judged on the rows of each view that have masked rays."""
    pixels = _PER_VIEW * len(overview.angles)
    columns = min(_TESTED, math.ceil(pixels * overview.values.shape[2] / (2 * overview.reach)))
    if columns < _COARSEST:
        return UNKNOWN
    before, after, masked = (
        replace(overview, values=each).within(columns)
        for each in (overview.values, corrected, rays.astype(np.float32))
    )
    rows = np.asarray(masked.values.any(axis=2, keepdims=True))
    return _Reprojection(before, rows).strength_of(after.values)


class _Reprojection(Consistency):
    """The test of a volume: what the projections of its image miss on some of the rays."""

    def __init__(self, overview: Overview, rays: Array) -> None:
        self._overview, self._rays = overview, rays
        super().__init__(overview)

    def _misses(self, values: Array) -> tuple[Array, Array]:
        from scipy.ndimage import gaussian_filter

        overview, (views, height, columns) = self._overview, values.shape
        rig, angles, rows = overview.rig, overview.angles, range(height)
        beyond = math.ceil(height * overview.reach * rig.fan) if rig.is_cone else 0
        box = overview.box(range(-beyond, height + beyond))
        for _ in range(2):  # the first image is blurred, and the second makes up for that
            image = images_of(rig, angles, rows, box, [values])[0] * overview.in_view()
            values = values - project(rig, angles, rows, columns, box, image)
        misses = gaussian_filter(values, (0, _BLUR * rig.is_cone, _BLUR))
        noise = np.diff(misses, 2, axis=0, prepend=misses[:1], append=misses[-1:]) / math.sqrt(6)
        whole = views // _PARTS * _PARTS
        signal, noise = (
            (each * self._rays)[:whole].reshape(_PARTS, -1) for each in (misses, noise)
        )
        return signal, noise
