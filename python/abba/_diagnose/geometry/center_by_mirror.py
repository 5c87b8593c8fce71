"""The centre from opposite rays, with its uncertainty.

Noisy rays are averaged over neighbouring views and columns first, as far as that makes the
estimate more precise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._diagnose.estimate import Estimate
from abba._diagnose.geometry.opposite_rays import least_overlap, reach_to_opposites
from abba._diagnose.geometry.parallel_views import ParallelViews

_DIRECTIONS = 96  # that are compared, at most
_BLURS = (1, 2.5, 6)  # the Gaussians' widths along the detector, in columns
_WINDOWS = (0, 0.05, 0.12, 0.3)  # radians of views on either side, that are averaged
_PRECISE = 0.03  # columns; averaging further would not make the image better
_STRETCHES = 24  # of columns, whose votes on the centre give its uncertainty
_BEST_FIT = 1e-4  # the least misfit that counts; a featureless stretch fits better by chance
_OFF_MIDDLE = 0.05  # of the detector's width: how far from its middle a centre usually is
_COVERED = 0.9  # of a blur; where more of it falls on unmeasured rays, it is lopsided
_RIVAL = 6.0  # the log-likelihood by which the best centre must beat all others


@dataclass(frozen=True)
class Pairs:
    """Parallel views and their opposites, as (directions, columns). The latter are not mirrored."""

    directions: Array
    views: Array
    opposites: Array
    known: Array
    opposites_known: Array
    blur: float

    def mirrored(self, center: float) -> tuple[Array, Array]:
        """The opposites mirrored about this centre, and where both sides were measured."""
        from scipy.ndimage import map_coordinates

        columns = self.views.shape[1]
        at = np.broadcast_arrays(
            np.arange(len(self.views))[:, None], 2 * center - np.arange(columns)
        )
        known = map_coordinates(self.opposites_known * 1.0, at, order=1) > 1 - 1e-6
        return map_coordinates(self.opposites, at, mode="nearest"), known & self.known


def pairs_of(rays: ParallelViews, center: float, blur: float, window: float) -> Pairs | None:
    """The scan's parallel views with their opposites, or None if it has no opposite rays."""
    overlap, widest = rays.span - np.pi, abs(rays.slant(center)).max()
    if (reach := reach_to_opposites(rays.span, rays.step)) is None:
        return None
    first, last = -reach - widest, min(overlap + reach + widest, np.pi - reach - widest)
    spacing = max(rays.step, 2 * window, (last - first) / _DIRECTIONS)
    count = int((last - first) / spacing + 1.01) | 1
    directions = (first + last) / 2 + (np.arange(count) - count // 2) * (last - first) / count
    window = max(window, spacing / 2) if spacing > 2 * rays.step else window
    sides = [
        _blurred(*rays.at(d, center, window, reach), blur) for d in (directions, directions + np.pi)
    ]
    (views, known), (opposites, opposites_known) = sides
    return Pairs(directions, views, opposites, known, opposites_known, blur)


def _blurred(values: Array, known: Array, blur: float) -> tuple[Array, Array]:
    """The blurred values, and a mask of where the blur took in measured rays alone."""
    from scipy.ndimage import gaussian_filter1d

    cover = gaussian_filter1d(known * 1.0, blur, mode="constant")
    return gaussian_filter1d(values * known, blur, mode="constant") / (
        cover + 1e-12
    ), cover > _COVERED


def center_by_mirror(rays: ParallelViews) -> Estimate | None:
    """The centre at which opposite rays agree, or None if there are none or they show nothing."""
    guess, best = (rays.columns - 1) / 2, None
    for blur in _BLURS:
        blur *= max(rays.columns / 500, 1)
        for window in (w for w in _WINDOWS if w == 0 or w > rays.step):
            found = _estimate(rays, guess, blur, window)
            if found and rays.fan and abs(found.value - guess) > 2:  # the rays' slant follows it
                found = _estimate(rays, found.value, blur, window)
            if found and (best is None or found.deviation < best.deviation):
                best = found
            if best and best.deviation < _PRECISE:
                return best
    return best


def _estimate(rays: ParallelViews, guess: float, blur: float, window: float) -> Estimate | None:
    pairs = pairs_of(rays, guess, blur, window)
    if pairs is None:
        return None
    likelihood = _log_likelihood(pairs, least_overlap(rays.span, rays.columns))
    if not np.isfinite(likelihood).any():
        return None
    centers = np.arange(len(likelihood)) / 2
    center = float(centers[likelihood.argmax()])
    found = _refined(pairs, center)
    if found is None:
        return None
    rivals = abs(centers[likelihood > likelihood.max() - _RIVAL] - center).max()
    return Estimate(found.value, max(found.deviation, (rivals - 0.5) / 3))


def _log_likelihood(pairs: Pairs, overlap: int) -> Array:
    """The log likelihood of each centre from column 0 on, in half columns, up to a constant."""
    columns = pairs.views.shape[1]
    scale = max(abs(pairs.views).max(), abs(pairs.opposites).max()) or 1
    sides = (pairs.views, pairs.known), (pairs.opposites, pairs.opposites_known)
    (p0, p1, p2), (q0, q1, q2) = (
        [np.fft.rfft(known * (values / scale) ** power, 2 * columns) for power in range(3)]
        for values, known in sides
    )

    def total(first: Array, second: Array) -> Array:
        """The sum over all pairs of rays, as (directions, centres)."""
        return np.fft.irfft(first * second)[:, : 2 * columns - 1]

    counts, sum_p, sum_q = total(p0, q0).round(), total(p1, q0), total(p0, q1)
    each = np.maximum(counts, 1)
    variance = (total(p2, q0) + total(p0, q2) - (sum_p**2 + sum_q**2) / each).sum(axis=0)
    covariance = (total(p1, q1) - sum_p * sum_q / each).sum(axis=0)
    away = abs(np.arange(2 * columns - 1) - (columns - 1))
    usable = (columns - away >= overlap) & (variance > 1e-9 * each.sum(axis=0))
    misfit = np.maximum(1 - 2 * covariance / np.where(usable, variance, 1), _BEST_FIT)
    independent = counts.sum(axis=0) / correlation_length(pairs.blur)
    prior = -np.log1p((away / 2 / (_OFF_MIDDLE * columns)) ** 2)
    return np.asarray(np.where(usable, prior - independent / 2 * np.log(misfit), -np.inf))


def correlation_length(blur: float) -> float:
    """The columns per independent value, of white noise after this blur."""
    return 2 * math.sqrt(math.pi) * blur


def _refined(pairs: Pairs, center: float) -> Estimate | None:
    """The centre after Gauss-Newton steps, or None if the rays have no slopes in common."""
    for _ in range(4):
        opposites, known = pairs.mirrored(center)
        residual = _centered(pairs.views - opposites, known)
        own, other = (_centered(np.gradient(v, axis=1), known) for v in (pairs.views, opposites))
        stiffness = 2 * np.sum(own * other)  # the noise of the two sides is independent
        if not stiffness > 0:
            return None
        slope = (own + other) / 2
        votes = -residual * slope / stiffness
        center += float(np.clip(votes.sum(), -pairs.blur / 2, pairs.blur / 2))
    noise = np.sum(residual**2) / known.sum() * correlation_length(pairs.blur)
    by_noise = noise * np.sum(slope**2) / stiffness**2
    # A stripe or a moving object makes whole stretches of columns, or directions, vote alike.
    stretches = np.array_split(votes.sum(axis=0)[known.any(axis=0)], _STRETCHES)
    by_columns = sum(part.sum() ** 2 for part in stretches)
    by_directions = np.sum(votes.sum(axis=1) ** 2)
    return Estimate(center, math.sqrt(max(by_noise, by_columns, by_directions, 1e-6)))


def _centered(values: Array, known: Array) -> Array:
    """The values less each direction's mean, which the beam may shift. Unknown ones become 0."""
    means = np.sum(values * known, axis=1) / np.maximum(known.sum(axis=1), 1)
    return np.asarray(known * (values - means[:, None]))
