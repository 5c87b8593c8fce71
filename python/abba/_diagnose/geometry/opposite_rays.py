"""Pairs of rays that run along the same line in opposite directions.

Such rays measure the same value, and lie mirrored about the rotation axis on the detector. That
locates the axis, and tests whether the angles are what they are said to be.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abba._checks import Array
from abba._diagnose.geometry.parallel_views import in_order
from abba._geometry.circular import Circular, fan_of

FEWEST = 4  # views, and half as many as columns; fewer cannot be interpolated and compared
_MOST_DIRECTIONS = 64  # that are compared; more would take longer, and give the same
_BRIDGED = 1.1  # steps; a half turn that lacks more at each end has no opposite rays
_SMALL_GAP = np.deg2rad(2)  # and this much is bridged whatever the step
GOOD_MATCH = 0.3  # misfit; unrelated views reach less by chance only if they are nearly featureless
WIDE_ARC = 1.5 * np.pi  # from here on, the axis may lie near the detector's edge


@dataclass(frozen=True)
class Match:
    center: float
    misfit: float  # of the mirrored rays, relative to their variance: 0 is perfect, 1 unrelated
    unmirrored: float  # the same without mirroring
    turning: float  # how much of the variance comes from turning


def reach_to_opposites(span: float, step: float) -> float | None:
    """The angle by which both ends of a half turn must be extrapolated. None if it is too far."""
    reach = max(np.pi - span, 0) / 2
    return reach if reach <= max(_BRIDGED * step, _SMALL_GAP) else None


def least_overlap(span: float, columns: int) -> int:
    """The columns that must have a mirror image. An axis near the edge serves a full turn alone."""
    return max(FEWEST, columns // 50) if span > WIDE_ARC else columns // 3


def best_match(data: Array, angles: Array, fan: float, guess: float) -> Match | None:
    """The axis about which opposite rays agree best, or None if the scan has no such rays.

    `data` is (views, rows, columns). `fan` is the angle between neighbouring rays at the axis,
    with the sign of the rotation, and 0 for parallel rays.
    """
    columns = data.shape[-1]
    order, turned = in_order(angles)
    if len(order) < FEWEST or columns < 2 * FEWEST:
        return None
    span, step = turned[-1], float(np.median(np.diff(turned)))
    if (reach := reach_to_opposites(span, step)) is None:
        return None
    slant = np.arctan((np.arange(columns) - guess) * fan)
    widest = abs(slant).max()
    count = int(min((span - np.pi + 2 * (reach + widest)) / step + 1.01, _MOST_DIRECTIONS))
    directions = np.linspace(-reach - widest, span - np.pi + reach + widest, count + 2)[1:-1]
    blur = max(1.0, reach * columns / 3, columns / 500)  # hides what extrapolation gets wrong

    def rays(direction: Array) -> tuple[Array, Array]:
        """Parallel projections, (directions, rows, columns), and where they were measured."""
        angle = direction[:, None] + slant
        known = (angle >= -reach - 1e-9) & (angle <= span + reach + 1e-9)
        below = np.clip(np.searchsorted(turned, angle) - 1, 0, len(turned) - 2)
        weight = np.clip((angle - turned[below]) / np.diff(turned)[below], -2, 3)[..., None]
        before, after = (
            data[order[below + k], :, np.arange(columns)].astype(float) for k in (0, 1)
        )
        return _smooth((before + weight * (after - before)).swapaxes(1, 2), blur), known[
            :, None
        ] * 1.0

    overlap = least_overlap(span, columns)
    return _mirror(*rays(directions), *rays(directions + np.pi), overlap)


def _smooth(values: Array, sigma: float) -> Array:
    pad = int(4 * sigma) + 1
    padded = np.pad(values, [(0, 0), (0, 0), (pad, pad)], mode="edge")
    response = np.exp(-2 * (np.pi * sigma * np.fft.rfftfreq(padded.shape[-1])) ** 2)
    return np.fft.irfft(np.fft.rfft(padded) * response, padded.shape[-1])[..., pad:-pad]


def _mirror(p: Array, p_known: Array, q: Array, q_known: Array, overlap: int) -> Match | None:
    """Compares p(u) with q(s - u) for every s at once; the axis is at s / 2."""
    columns = p.shape[-1]
    scale = max(abs(p).max(), abs(q).max()) or 1
    p, q = p / scale * p_known, q / scale * q_known
    p0, p1, p2, q0, q1, q2 = (
        np.fft.rfft(a, 2 * columns) for a in (p_known, p, p * p, q_known, q, q * q)
    )

    def total(first: Array, second: Array) -> Array:
        return np.fft.irfft((first * second).sum(axis=0))[:, : 2 * columns - 1]

    pairs = total(p0, q0)[0].round()
    sum_p, sum_q, count = total(p1, q0), total(p0, q1), np.maximum(pairs, 1)
    variance = (total(p2, q0) + total(p0, q2) - (sum_p**2 + sum_q**2) / count).sum(axis=0)
    covariance = (total(p1, q1) - sum_p * sum_q / count).sum(axis=0)
    width = columns - abs(np.arange(2 * columns - 1) - (columns - 1))
    usable = (width >= overlap) & (pairs >= overlap) & (variance > 1e-9 * count)
    if not usable.any():
        return None
    misfit = np.where(usable, 1 - 2 * covariance / np.where(usable, variance, 1), np.inf)
    s = int(misfit.argmin())
    left, best, right = misfit[s - 1 : s + 2]
    if not np.isfinite(left + right):
        return Match(s / 2, 1.0, 1.0, 1.0)  # the best is at the end of the range, so it is none
    shift = (left - right) / (2 * (left - 2 * best + right) or 1)
    both = p_known * q_known
    per_pair = variance[s] / count[s]
    steady = p.sum(axis=0) / np.maximum(p_known.sum(axis=0), 1)
    return Match(
        center=float((s + shift) / 2),
        misfit=float(max(best - (left - right) * shift / 4, 0)),
        unmirrored=float(np.sum(both * (p - q) ** 2) / max(both.sum(), 1) / per_pair),
        turning=float(2 * np.sum(p_known * (p - steady) ** 2) / p_known.sum() / per_pair),
    )


def match(rows: Array, geometry: Circular, speed: float = 1) -> Match | None:
    """The best match of opposite rays, if the angles were `speed` times the geometry's."""
    fan = fan_of(geometry)
    found = best_match(rows, geometry.angles * speed, fan, geometry.center)
    if found and fan and abs(found.center - geometry.center) > 2:
        found = best_match(rows, geometry.angles * speed, fan, found.center)
    return found
